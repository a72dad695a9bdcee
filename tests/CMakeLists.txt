option(ABPG_TEST_SLURM "Test the job scripts on a private SLURM cluster" OFF)
option(ABPG_FUZZ "Build the fuzzer of the readers; needs Clang and ABPG_SANITIZE" OFF)
pkg_check_modules(CMOCKA REQUIRED IMPORTED_TARGET cmocka)

# A conda environment has its Python beside its PETSc. The python3 that comes first on the PATH may
# lack the system's packages.
foreach(candidate ${ABPG_PETSC_PREFIX}/bin/python3 /usr/bin/python3 python3)
  if(python)
    break()
  endif()
  execute_process(COMMAND ${candidate} -c "import cffi, pytest, scipy, h5py, skimage, astropy, pywt"
                  RESULT_VARIABLE lacking OUTPUT_QUIET ERROR_QUIET)
  if(NOT lacking)
    set(python ${candidate})
  endif()
endforeach()
if(NOT python)
  message(FATAL_ERROR "The tests need Python with cffi, pytest, SciPy, h5py, scikit-image, astropy and PyWavelets")
endif()

# Quick starts, and more ranks than cores: in Open MPI, in its launchers of versions 4 and 5, and in
# MPICH. Each ignores the others' variables.
set(environment
    OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,vader
    OMPI_MCA_mpi_yield_when_idle=1
    OMPI_MCA_ess_singleton_isolated=1 OMPI_MCA_rmaps_base_oversubscribe=1
    OMPI_MCA_hwloc_base_binding_policy=none OMPI_MCA_odls_base_sigkill_timeout=0
    PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe PRTE_MCA_hwloc_default_binding_policy=none
    MPIR_CVAR_CH4_PROGRESS_THROTTLE=1 MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT=32 UCX_TLS=self,sysv
    HWLOC_COMPONENTS=-linuxio,-pci,-opencl,-gl OPENBLAS_NUM_THREADS=1 CMOCKA_TEST_ABORT=1
    PYTHONDONTWRITEBYTECODE=1 ABPG_BUILD=${PROJECT_BINARY_DIR}
    LSAN_OPTIONS=suppressions=${CMAKE_CURRENT_SOURCE_DIR}/leaks.supp:print_suppressions=0)
set(mpirun mpirun)
if(ABPG_MPIRUN)
  set(mpirun ${ABPG_MPIRUN})
endif()

# Open MPI runs that share a session folder can remove it under each other.
function(abpg_test name)
  list(APPEND environment OMPI_MCA_orte_tmpdir_base=${CMAKE_CURRENT_BINARY_DIR}/sessions/${name})
  add_test(NAME ${name} COMMAND ${ARGN})
  set_tests_properties(${name} PROPERTIES ENVIRONMENT "${environment}" TIMEOUT 1500)
endfunction()

if(ABPG_SANITIZE)
  target_sources(abpg_program PRIVATE leaks.c)
  set(leaks leaks.c)
endif()

add_library(abpg_fixtures OBJECT unit/fixtures.c)
target_link_libraries(abpg_fixtures PUBLIC abpg_inner PkgConfig::CMOCKA)
foreach(name elementary cgroup search functions operators model metric gap api terms own_terms failures
             checkpoint tao hessian nonlinear)
  add_executable(test_${name} unit/test_${name}.c ${leaks})
  target_link_libraries(test_${name} PRIVATE abpg_fixtures)
  set(rank_counts 1 2 3 5)
  if(name MATCHES "elementary|cgroup|search|functions")
    set(rank_counts 1)
  endif()
  foreach(ranks ${rank_counts})
    abpg_test(unit.${name}.${ranks} ${mpirun} -n ${ranks} $<TARGET_FILE:test_${name}>)
    set_tests_properties(unit.${name}.${ranks} PROPERTIES PROCESSORS ${ranks})
  endforeach()
endforeach()
target_link_options(test_failures PRIVATE LINKER:--wrap=calloc)
target_link_options(test_checkpoint PRIVATE LINKER:--wrap=pwrite)
# The widest kernel's logic, for processors that cannot run its instructions.
set(wide "")
abpg_strip_kernel(wide StripWide 8 -Wno-psabi)
target_sources(test_operators PRIVATE ${wide})

# Each example as it is now, and as each release had it, with that release's header.
file(GLOB releases LIST_DIRECTORIES true compat/*)
foreach(folder ${PROJECT_SOURCE_DIR}/docs/examples ${releases})
  get_filename_component(label ${folder} NAME)
  file(GLOB examples CONFIGURE_DEPENDS ${folder}/*.c)
  foreach(example ${examples})
    get_filename_component(name ${example} NAME_WE)
    add_executable(${label}_${name} ${example} ${leaks})
    target_include_directories(${label}_${name} BEFORE PRIVATE ${folder})
    target_link_libraries(${label}_${name} PRIVATE abpg abpg_flags m)
  endforeach()
endforeach()

add_executable(solve_many cli/solve_many.c ${leaks})
target_link_libraries(solve_many PRIVATE abpg abpg_flags)

foreach(name count_collectives plain_sends)
  add_library(${name} MODULE cli/${name}.c)
  target_link_libraries(${name} PRIVATE abpg::petsc)
endforeach()

file(GLOB scripts CONFIGURE_DEPENDS cli/test_*.py)
foreach(script ${scripts})
  string(REGEX REPLACE ".*/test_(.*)\\.py" "\\1" name ${script})
  if(ABPG_TEST_SLURM OR NOT name STREQUAL slurm)
    abpg_test(cli.${name} ${python} -m pytest -q -p no:cacheprovider ${script})
  endif()
endforeach()

# Python itself is not built with the sanitizers.
if(NOT ABPG_SANITIZE)
  find_program(Python_EXECUTABLE ${python})
  add_subdirectory(${PROJECT_SOURCE_DIR}/src/python ${PROJECT_BINARY_DIR}/python)
  file(GLOB scripts CONFIGURE_DEPENDS python/test_*.py)
  foreach(script ${scripts})
    string(REGEX REPLACE ".*/test_(.*)\\.py" "\\1" name ${script})
    # Debian keeps petsc4py beside its PETSc.
    abpg_test(python.${name} ${CMAKE_COMMAND} -E env
              PYTHONPATH=${PROJECT_BINARY_DIR}/python:${ABPG_PETSC_PREFIX}/lib/python3/dist-packages
              ${python} -m pytest -q -p no:cacheprovider ${script})
  endforeach()
endif()

if(ABPG_FUZZ)
  target_compile_options(abpg_objects PRIVATE -fsanitize=fuzzer-no-link)
  add_executable(fuzz_readers fuzz_readers.c ${leaks})
  target_link_libraries(fuzz_readers PRIVATE abpg_inner -fsanitize=fuzzer)
endif()

add_subdirectory(bench)
