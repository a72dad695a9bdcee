# A relocatable installation, and the packages that CPack makes of it.
include(CMakePackageConfigHelpers)

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/abpg)
file(RELATIVE_PATH bin_to_lib ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
file(RELATIVE_PATH pkgconfig_to_include ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_FULL_INCLUDEDIR})
set_target_properties(abpg_program PROPERTIES INSTALL_RPATH "$ORIGIN/${bin_to_lib}")
set_target_properties(abpg abpg_program PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)

install(TARGETS abpg EXPORT abpg_targets)
install(TARGETS abpg_program)
install(FILES include/abpg.h TYPE INCLUDE)
install(DIRECTORY jobs/ DESTINATION ${CMAKE_INSTALL_DATADIR}/abpg/jobs USE_SOURCE_PERMISSIONS
        PATTERN local.sh EXCLUDE)
install(DIRECTORY docs DESTINATION ${CMAKE_INSTALL_DOCDIR} PATTERN abpg.1 EXCLUDE)
install(FILES README.md TYPE DOC)
install(FILES docs/abpg.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)

install(EXPORT abpg_targets NAMESPACE abpg:: FILE abpgTargets.cmake DESTINATION ${package_folder})
configure_file(cmake/abpgConfig.cmake.in abpgConfig.cmake @ONLY)
write_basic_package_version_file(${PROJECT_BINARY_DIR}/abpgConfigVersion.cmake COMPATIBILITY SameMajorVersion)
install(FILES ${PROJECT_BINARY_DIR}/abpgConfig.cmake ${PROJECT_BINARY_DIR}/abpgConfigVersion.cmake
        cmake/Petsc.cmake cmake/Mixture.cmake DESTINATION ${package_folder})

# The flags of the very PETSc and MPI that the library is linked to.
get_target_property(includes abpg::petsc INTERFACE_INCLUDE_DIRECTORIES)
get_target_property(libraries abpg::petsc INTERFACE_LINK_LIBRARIES)
list(TRANSFORM includes PREPEND -I)
list(JOIN includes " " petsc_cflags)
list(JOIN libraries " " petsc_libs)
configure_file(cmake/abpg.pc.in abpg.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/abpg.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

if(top_level)
  set(CPACK_GENERATOR DEB)
  set(CPACK_SOURCE_GENERATOR TGZ)
  set(CPACK_SOURCE_IGNORE_FILES "^${PROJECT_SOURCE_DIR}/build[^/]*/" "/\\\\.git(/|$)" __pycache__ _cache/)
  set(CPACK_PACKAGE_CONTACT "The abpg developers" CACHE STRING "The package's maintainer")
  set(CPACK_STRIP_FILES ON)
  set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
  set(CPACK_DEBIAN_PACKAGE_SECTION math)
  set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
  set(CPACK_DEBIAN_PACKAGE_DEPENDS openmpi-bin)
  set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "libpetsc-real-dev, gnuplot-nox")
  include(CPack)
endif()
