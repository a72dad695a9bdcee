/* For builds with the leak sanitizer: what MPI allocates while it starts is not the program's, and
 * the check runs before MPI unloads the plug-ins that hold the rest. */
#include <mpi.h>
#include <sanitizer/lsan_interface.h>

int MPI_Init(int *argc, char ***argv) {
  __lsan_disable();
  const int code = PMPI_Init(argc, argv);
  __lsan_enable();
  return code;
}

int MPI_Init_thread(int *argc, char ***argv, int required, int *provided) {
  __lsan_disable();
  const int code = PMPI_Init_thread(argc, argv, required, provided);
  __lsan_enable();
  return code;
}

int MPI_Finalize(void) {
  __lsan_do_leak_check();
  return PMPI_Finalize();
}
