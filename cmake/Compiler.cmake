# Compiler flags, as the target abpg_flags. None names the build machine's processor: the fast
# kernels are built for each instruction set and chosen at run time.
include(CheckCSourceCompiles)
include(TestBigEndian)

test_big_endian(big_endian)
if(big_endian)
  message(FATAL_ERROR "abpg needs a little-endian processor")
endif()

if(CMAKE_C_COMPILER_ID STREQUAL GNU AND CMAKE_C_COMPILER_VERSION VERSION_LESS 8)
  message(FATAL_ERROR "abpg needs GCC 8 or later; ${CMAKE_C_COMPILER} is ${CMAKE_C_COMPILER_VERSION}")
endif()

add_library(abpg_flags INTERFACE)
target_include_directories(abpg_flags INTERFACE ${PROJECT_SOURCE_DIR}/include ${PROJECT_SOURCE_DIR}/src)
target_compile_definitions(abpg_flags INTERFACE _GNU_SOURCE)
include(${CMAKE_CURRENT_LIST_DIR}/Arithmetic.cmake)
target_compile_options(abpg_flags INTERFACE
  -std=gnu11 -fPIC -fvisibility=hidden -fopenmp-simd
  -Wall -Wextra -Wshadow -Wvla -Wno-unused-parameter -Wno-missing-field-initializers
  $<$<C_COMPILER_ID:GNU>:-Wno-format-truncation> $<$<C_COMPILER_ID:Clang,IntelLLVM>:-Wno-pass-failed>
  $<$<CONFIG:>:-O3> $<$<BOOL:${ABPG_WARNINGS_AS_ERRORS}>:-Werror>)
# Compute nodes need not have Intel's runtime loaded.
if(CMAKE_C_COMPILER_ID STREQUAL IntelLLVM)
  find_path(ABPG_INTEL_RUNTIME libimf.so PATHS ${CMAKE_C_IMPLICIT_LINK_DIRECTORIES} NO_DEFAULT_PATH)
  target_link_options(abpg_flags INTERFACE $<$<BOOL:${ABPG_INTEL_RUNTIME}>:LINKER:-rpath,${ABPG_INTEL_RUNTIME}>)
endif()
if(ABPG_SANITIZE)
  set(sanitizers -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all -g)
  target_compile_options(abpg_flags INTERFACE ${sanitizers} -fno-omit-frame-pointer)
  target_link_options(abpg_flags INTERFACE ${sanitizers})
endif()

function(abpg_check feature source)
  check_c_source_compiles("${source}" ${feature})
  if(${feature})
    target_compile_definitions(abpg_flags INTERFACE ${feature})
  endif()
endfunction()

abpg_check(ABPG_HAVE_X86_KERNELS
  "#include <immintrin.h>\nint main(void) { return __builtin_cpu_supports(\"avx512f\"); }")
# Clang's clones of static functions collide between files.
if(CMAKE_C_COMPILER_ID STREQUAL "GNU")
  set(clones "static int f(int a) { return a; } int main(int n, char **v) { return f(n); }")
  abpg_check(ABPG_HAVE_LEVEL_CLONES
    "__attribute__((target_clones(\"arch=x86-64-v4\", \"arch=x86-64-v3\", \"default\"))) ${clones}")
  abpg_check(ABPG_HAVE_FEATURE_CLONES
    "__attribute__((target_clones(\"avx512f\", \"avx2\", \"default\"))) ${clones}")
endif()

# Builds the dense kernel under a name for one instruction set, and appends it to a list of objects.
function(abpg_strip_kernel list name lanes)
  add_library(abpg_${name} OBJECT ${PROJECT_SOURCE_DIR}/src/operator/stored/strip.c)
  target_link_libraries(abpg_${name} PRIVATE abpg_flags)
  target_compile_definitions(abpg_${name} PRIVATE STRIP_NAME=${name} STRIP_LANES=${lanes})
  target_compile_options(abpg_${name} PRIVATE ${ARGN})
  set(${list} ${${list}} $<TARGET_OBJECTS:abpg_${name}> PARENT_SCOPE)
endfunction()
