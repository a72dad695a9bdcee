# Under ABPG_SIMULATED, the program is one module that SimGrid loads. cmake/simulator.sh
# builds its PETSc and SimGrid. No distribution has ScaLAPACK or the optional libraries for that MPI.
find_path(MPI_C_INCLUDE_DIRS smpi.h PATHS ${PETSC_DIR}/include/smpi NO_DEFAULT_PATH REQUIRED)
find_library(MPI_C_LIBRARIES simgrid PATHS ${PETSC_DIR}/lib NO_DEFAULT_PATH REQUIRED)
set(ABPG_WITH_OPTIONAL OFF)
add_compile_definitions(SMPI_NO_OVERRIDE_MALLOC=1 ABPG_SIMULATED)

function(abpg_add_simulated_program objects sources)
  abpg_petsc_variable(needs PETSC_EXTERNAL_LIB_BASIC)
  target_link_libraries(abpg::petsc INTERFACE ${needs})
  add_library(abpg_simulated MODULE ${objects} ${sources})
  target_link_libraries(abpg_simulated PRIVATE abpg_flags abpg_dependencies ${CMAKE_DL_LIBS})
  target_link_options(abpg_simulated PRIVATE LINKER:--no-undefined)
  set_source_files_properties(src/cli/main.c PROPERTIES COMPILE_OPTIONS -fvisibility=default)
  set_target_properties(abpg_simulated PROPERTIES PREFIX "" SUFFIX "" OUTPUT_NAME abpg-simulated)
endfunction()
