/* abpg info: what files hold. */
#include "cli/job.h"

static const char help[] = "usage: abpg info FILE... [-ranks N]\n"
                           "\n"
                           "Shows each array's shape and nonzeros, and the memory that a rank "
                           "needs to solve with it on N\n"
                           "ranks. It reads the headers only, where a format has them.\n"
                           "\n"
                           "example:\n"
                           "  abpg info A.npy -ranks 64\n";

static const char *const options[] = {"-ranks", "-A", "-target", READING_OPTIONS, NULL};

static PetscErrorCode Run(Arguments arguments, int *exitCode) {
  int size = 0;
  PetscCallMPI(MPI_Comm_size(WORLD, &size));
  PetscInt ranks = size;
  PetscCall(OptionCount("-ranks", &ranks));
  PetscCall(OptionText("-A", &arguments.words[arguments.count]));
  Demand(arguments.words[0], "give a file: abpg info FILE");
  for (const char **path = arguments.words; *path; path++) {
    READERS(readers);
    AbpgFile file = NULL;
    PetscCall(ProtectInput("info", *path));
    PetscCall(ReadersOpen(&readers, NULL, *path, &file));
    PetscCall(AbpgFileView(file, ranks, PETSC_VIEWER_STDOUT_WORLD));
    PetscCall(WarnOfFiles(&(Job){0}, &readers));
  }
  return PETSC_SUCCESS;
}

const Command infoCommand = {"info", help, options, .mostArguments = INT_MAX, .run = Run};
