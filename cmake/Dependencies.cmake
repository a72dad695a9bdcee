# The libraries that abpg is built on, as the target abpg_dependencies.
include(${CMAKE_CURRENT_LIST_DIR}/Petsc.cmake)
find_package(PkgConfig REQUIRED)
find_package(ZLIB REQUIRED)
find_package(LAPACK REQUIRED)
pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET jansson>=2.13)
find_library(SCALAPACK_LIBRARY NAMES scalapack-openmpi scalapack HINTS ${ABPG_PETSC_LIBRARY_DIRS} REQUIRED)

add_library(abpg_dependencies INTERFACE)
target_link_libraries(abpg_dependencies INTERFACE abpg::petsc ${SCALAPACK_LIBRARY} LAPACK::LAPACK ZLIB::ZLIB
                      PkgConfig::JANSSON m)

# Uses a library if ABPG_WITH_<name> is on and pkg-config finds one of `modules`; otherwise leaves
# out the source files that follow. A module Package::Target is found by CMake instead.
function(abpg_optional name modules)
  option(ABPG_WITH_${name} "Use ${name} where it is found" ${ABPG_WITH_OPTIONAL})
  set(library "")
  if(ABPG_WITH_${name} AND modules MATCHES "^(.+)::")
    find_package(${CMAKE_MATCH_1} QUIET)
    set(library ${modules})
  elseif(ABPG_WITH_${name})
    pkg_search_module(ABPG_${name} QUIET IMPORTED_TARGET GLOBAL ${modules})
    set(library PkgConfig::ABPG_${name})
  endif()
  if(TARGET "${library}")
    target_link_libraries(abpg_dependencies INTERFACE ${library})
    target_compile_definitions(abpg_dependencies INTERFACE ABPG_HAVE_${name})
  else()
    message(STATUS "abpg: building without ${name}")
    foreach(source ${ARGN})
      set_source_files_properties(${source} PROPERTIES HEADER_FILE_ONLY ON)
    endforeach()
  endif()
endfunction()
