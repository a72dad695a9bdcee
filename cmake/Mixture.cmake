# Notices libraries that were built on another MPI, ScaLAPACK or HDF5 than PETSc was. Such a mixture
# links without complaint, and crashes when it runs. The installed package uses this file too.

# Sets `out` to the versions of `package` that these library files are or need, such as libmpi.so.40.
function(abpg_versions_in out package)
  set(MPI "lib(mpi|mpich|mpi_(cray|gnu|ibm|intel)[_0-9]*)")
  set(ScaLAPACK "libscalapack[-a-z]*")
  set(HDF5 "libhdf5(_serial|_openmpi|_mpich)?")
  set(versions "")
  foreach(library ${ARGN})
    if(CMAKE_OBJDUMP AND EXISTS "${library}")
      execute_process(COMMAND "${CMAKE_OBJDUMP}" -p "${library}" OUTPUT_VARIABLE headers ERROR_QUIET)
      string(REGEX MATCHALL "(NEEDED|SONAME) +${${package}}\\.so[.0-9]*" found "${headers}")
      list(APPEND versions ${found})
    endif()
  endforeach()
  list(TRANSFORM versions REPLACE "^[A-Z]+ +" "")
  # Debian's builds of one HDF5 release have symbols of their own, and can be loaded together.
  list(TRANSFORM versions REPLACE "^libhdf5_[a-z]+" libhdf5)
  list(REMOVE_DUPLICATES versions)
  set(${out} "${versions}" PARENT_SCOPE)
endfunction()

# Sets `out` to a sentence on the first of these files that disagrees with PETSc, or with the files
# before it; or to nothing.
function(abpg_find_mixture out)
  set(${out} "" PARENT_SCOPE)
  foreach(package MPI ScaLAPACK HDF5)
    set(expected "")
    foreach(library ${ABPG_PETSC_LINK_LIBRARIES} ${ARGN})
      abpg_versions_in(versions ${package} "${library}")
      if(versions AND NOT expected)
        set(expected "${versions}")
        set(first "${library}")
      elseif(versions AND NOT versions STREQUAL expected)
        set(${out} "${library} brings the ${package} of ${versions}, but ${first} that of ${expected}"
            PARENT_SCOPE)
        return()
      endif()
    endforeach()
  endforeach()
endfunction()

function(abpg_refuse_mixture setting)
  abpg_find_mixture(mixture ${ARGN})
  if(mixture)
    message(FATAL_ERROR "abpg cannot mix libraries: ${mixture}. "
            "In a new build folder, set ${setting} to the one that goes with this PETSc.")
  endif()
endfunction()
