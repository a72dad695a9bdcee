# Exp and Log in src/base/simd.h need sums in the order written, and the checks of input need NaN and
# infinity. -ffast-math and -Ofast give those up, as Intel's icx does by default. This undoes them in
# abpg_flags, and refuses a compiler whose arithmetic is still wrong.
include(CheckCCompilerFlag)

set(arithmetic -fno-fast-math)
check_c_compiler_flag(-fp-model=precise ABPG_HAVE_FP_MODEL)
if(ABPG_HAVE_FP_MODEL)
  list(APPEND arithmetic -fp-model=precise -Wno-unknown-warning-option -Wno-overriding-option)
endif()
list(APPEND arithmetic -ffp-contract=fast -fno-math-errno -fno-trapping-math)
target_compile_options(abpg_flags INTERFACE ${arithmetic})

# Those flags also link in code that makes the whole process flush tiny numbers to zero.
string(TOUPPER "${CMAKE_BUILD_TYPE}" configuration)
set(user_flags "${CMAKE_C_FLAGS} ${CMAKE_C_FLAGS_${configuration}}")
set(linking -fno-fast-math)
if(user_flags MATCHES "-Ofast")
  list(APPEND linking -O3)
endif()
if(user_flags MATCHES "-funsafe-math-optimizations")
  list(APPEND linking -fno-unsafe-math-optimizations)
endif()
target_link_options(abpg_flags INTERFACE ${linking})

if(NOT CMAKE_CROSSCOMPILING OR CMAKE_CROSSCOMPILING_EMULATOR)
  set(CMAKE_TRY_COMPILE_CONFIGURATION ${CMAKE_BUILD_TYPE})
  try_run(ABPG_ARITHMETIC_FAULTS ABPG_ARITHMETIC_BUILDS ${PROJECT_BINARY_DIR}/CMakeFiles/arithmetic
          ${CMAKE_CURRENT_LIST_DIR}/arithmetic.c
          COMPILE_DEFINITIONS -std=gnu11 -O3 ${arithmetic} LINK_OPTIONS ${linking} LINK_LIBRARIES m
          CMAKE_FLAGS -DINCLUDE_DIRECTORIES=${PROJECT_SOURCE_DIR}/src
          COMPILE_OUTPUT_VARIABLE output RUN_OUTPUT_VARIABLE faults)
  if(ABPG_ARITHMETIC_BUILDS)
    set(output "${faults}")
  endif()
  if(NOT ABPG_ARITHMETIC_BUILDS OR NOT ABPG_ARITHMETIC_FAULTS EQUAL 0)
    message(FATAL_ERROR "${output}\n${CMAKE_C_COMPILER} does not keep to IEEE arithmetic, so abpg would give "
            "wrong answers. Remove flags such as -ffast-math and -Ofast, or use another compiler.")
  endif()
endif()
