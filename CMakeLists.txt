cmake_minimum_required(VERSION 3.18)

file(STRINGS include/abpg.h version_line REGEX "define ABPG_VERSION")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(abpg VERSION ${version} LANGUAGES C
        DESCRIPTION "Distributed solver for large inverse problems")

string(COMPARE EQUAL "${CMAKE_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}" top_level)
option(ABPG_BUILD_TESTS "Build the tests and benchmarks" OFF)
option(ABPG_WARNINGS_AS_ERRORS "Fail on compiler warnings" OFF)
option(ABPG_SANITIZE "Build with AddressSanitizer and UBSan" OFF)
option(ABPG_SIMULATED "Build for SimGrid, as cmake/simulator.sh does" OFF)
option(ABPG_WITH_OPTIONAL "The default of every ABPG_WITH_<library>" ON)
if(top_level AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()

include(GNUInstallDirs)
if(ABPG_SIMULATED)
  include(cmake/Simulation.cmake)
endif()
include(cmake/Dependencies.cmake)
include(cmake/Compiler.cmake)
include(cmake/Launcher.cmake)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS src/*.c)
list(FILTER sources EXCLUDE REGEX "/src/(cli/.+|python/glue|operator/stored/strip)\\.c$")
add_library(abpg_objects OBJECT ${sources})
target_link_libraries(abpg_objects PUBLIC abpg_flags abpg_dependencies)

# Emulated gathers are slower here than plain loads.
set_source_files_properties(src/operator/stored/sparse_sweep.c src/operator/stored/column_gram.c
                            PROPERTIES COMPILE_OPTIONS -fno-tree-vectorize)

abpg_optional(HDF5 abpg::hdf5 src/io/formats/hdf5.c src/io/formats/hdf5_sources.c
              src/io/formats/hdf5_write.c src/io/formats/hdf5_scan.c src/io/formats/nxtomo.c)
abpg_optional(MATIO abpg::matio src/io/formats/matlab.c src/io/formats/matlab_write.c)
abpg_optional(ZIP libzip src/io/formats/npz.c)
abpg_optional(BZIP2 BZip2::BZip2 src/io/bzip2.c)
abpg_optional(TIFF libtiff-4>=4.1 src/io/formats/tiff.c src/io/formats/tiff_axes.c src/io/formats/tiff_page.c
              src/io/formats/tiff_write.c src/io/formats/tiff_folder.c)
abpg_optional(CFITSIO cfitsio src/io/formats/fits.c)
abpg_optional(PNG libpng src/io/formats/png.c)
abpg_optional(FFTW fftw3 src/operator/imaging/convolution_fft.c src/operator/imaging/convolution_passes.c
              src/operator/imaging/transform.c)

# The projector's kernels and the convolution's transforms again, in single precision.
file(GLOB beam_sources CONFIGURE_DEPENDS src/operator/imaging/beam_*.c)
add_library(abpg_single OBJECT ${beam_sources})
target_link_libraries(abpg_single PRIVATE abpg_flags abpg_dependencies)
target_compile_definitions(abpg_single PRIVATE ABPG_SINGLE)
if(TARGET PkgConfig::ABPG_FFTW AND ABPG_WITH_FFTW)
  abpg_optional(FFTWF fftw3f)
  if(TARGET PkgConfig::ABPG_FFTWF AND ABPG_WITH_FFTWF)
    target_sources(abpg_single PRIVATE src/operator/imaging/convolution_passes.c)
  endif()
endif()

set(objects $<TARGET_OBJECTS:abpg_objects> $<TARGET_OBJECTS:abpg_single>)
abpg_strip_kernel(objects StripPortable 2)
if(ABPG_HAVE_X86_KERNELS)
  abpg_strip_kernel(objects StripAvx2 4 -mavx2 -mfma)
  abpg_strip_kernel(objects StripAvx512 8 -mavx512f -mfma)
endif()

add_library(abpg SHARED ${objects})
add_library(abpg::abpg ALIAS abpg)
target_include_directories(abpg PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
                           $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(abpg PUBLIC abpg::petsc PRIVATE abpg_flags abpg_dependencies)
target_link_options(abpg PRIVATE LINKER:--version-script=${PROJECT_SOURCE_DIR}/cmake/exports.map)
set_target_properties(abpg PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR})

# The library with its inner functions in reach, for the tests and the Python module.
add_library(abpg_inner STATIC EXCLUDE_FROM_ALL ${objects})
target_link_libraries(abpg_inner PUBLIC abpg_flags abpg_dependencies)
if(SKBUILD)
  return()
endif()

file(GLOB_RECURSE program_sources CONFIGURE_DEPENDS src/cli/*.c)
add_executable(abpg_program ${program_sources})
target_link_libraries(abpg_program PRIVATE abpg abpg_flags PkgConfig::JANSSON ${CMAKE_DL_LIBS} m)
set_target_properties(abpg_program PROPERTIES OUTPUT_NAME abpg)
if(ABPG_SIMULATED)
  abpg_add_simulated_program("${objects}" "${program_sources}")
endif()

include(cmake/Install.cmake)

if(ABPG_BUILD_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
