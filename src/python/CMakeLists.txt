# The module abpg._native, which has the library linked in. pip starts here, and the tests add this
# folder to their own build.
cmake_minimum_required(VERSION 3.18)

if(SKBUILD)
  project(abpg_python C)
  # A source archive has its own copy of the library.
  set(library ${CMAKE_CURRENT_SOURCE_DIR}/library)
  if(NOT EXISTS ${library})
    set(library ${CMAKE_CURRENT_SOURCE_DIR}/../..)
  endif()
  if(NOT PETSC_DIR AND NOT DEFINED ENV{PETSC_DIR} AND EXISTS $ENV{CONDA_PREFIX}/include/petsc.h)
    set(PETSC_DIR $ENV{CONDA_PREFIX})
  endif()
  add_subdirectory(${library} library EXCLUDE_FROM_ALL)
endif()

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
set(headers ${abpg_SOURCE_DIR}/include/abpg.h ${CMAKE_CURRENT_SOURCE_DIR}/glue.h)
add_custom_command(OUTPUT native.c DEPENDS bindings.py ${headers} VERBATIM
                   COMMAND Python::Interpreter ${CMAKE_CURRENT_SOURCE_DIR}/bindings.py native.c ${headers})
Python_add_library(_native MODULE WITH_SOABI native.c glue.c)
target_include_directories(_native PRIVATE .)
target_link_libraries(_native PRIVATE abpg_inner)
target_link_options(_native PRIVATE LINKER:--exclude-libs,ALL)
set_source_files_properties(native.c PROPERTIES COMPILE_OPTIONS "-O1;-w;-U_GNU_SOURCE")
set_target_properties(_native PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON
                      LIBRARY_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR}/abpg)

if(SKBUILD)
  install(TARGETS _native DESTINATION abpg)
else()
  file(GLOB modules CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} abpg/*.py)
  file(MAKE_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR}/abpg)
  foreach(module ${modules})
    file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/${module} ${CMAKE_CURRENT_BINARY_DIR}/${module} SYMBOLIC)
  endforeach()
endif()
