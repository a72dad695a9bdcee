# Writes `mpirun` beside the program: a script that runs the launcher of the MPI that abpg is linked
# to, which need not be the first on the PATH. The tests and the job scripts use it.
get_filename_component(folder "${MPI_C_COMPILER}" DIRECTORY)
get_filename_component(suffix "${MPI_C_COMPILER}" EXT)
find_program(ABPG_MPIRUN NAMES mpirun${suffix} mpiexec${suffix} PATHS "${folder}" NO_DEFAULT_PATH
             DOC "The launcher of the MPI that abpg is linked to")
if(ABPG_MPIRUN)
  string(REPLACE "'" "'\\''" quoted "${ABPG_MPIRUN}")
  file(WRITE ${PROJECT_BINARY_DIR}/CMakeFiles/mpirun "#!/bin/sh\nexec '${quoted}' \"$@\"\n")
  file(COPY ${PROJECT_BINARY_DIR}/CMakeFiles/mpirun DESTINATION ${PROJECT_BINARY_DIR}
       FILE_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
endif()
