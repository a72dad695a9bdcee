/* Chooses by the processor that runs the program, not the one that built it. */
#include "operator/stored/strip.h"

int StripKernels(const StripKernel **kernels) {
#if defined(ABPG_HAVE_X86_KERNELS)
  static const StripKernel all[] = {
      {"AVX-512", StripAvx512}, {"AVX2", StripAvx2}, {"portable", StripPortable}};
  const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  const int count = 1 + avx2 + (avx2 && __builtin_cpu_supports("avx512f"));
  *kernels = all + 3 - count;
  return count;
#else
  static const StripKernel portable = {"portable", StripPortable};
  *kernels = &portable;
  return 1;
#endif
}
