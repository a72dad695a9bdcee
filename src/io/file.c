#include "io/file.h"

static PetscErrorCode Create(MPI_Comm comm, const char *path, Pool *pool, AbpgFile *file) {
  PetscCall(PoolNew(pool, 1, file));
  **file = (struct AbpgFileObject){.comm = comm, .options = NO_FILE_OPTIONS};
  return PoolCopyText(pool, path, &(*file)->path);
}

PetscErrorCode AbpgFileCreate(MPI_Comm comm, const char path[], AbpgFile *file) {
  SCRATCH(pool);
  AbpgFile created = NULL;
  *file = NULL;
  Together(comm, Create(comm, path, &pool, &created));
  created->pool = pool;
  pool = NULL;
  *file = created;
  return PETSC_SUCCESS;
}

void FileClose(AbpgFile file) {
  Pool pool = file->pool;
  SourceClose(&file->source);
  PoolFree(&pool);
}

PetscErrorCode AbpgFileDestroy(AbpgFile *file) {
  if (*file) FileClose(*file);
  *file = NULL;
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgFileSetOption(AbpgFile file, const char name[], const char value[]) {
  file->listsMatrix = false;
  Together(file->comm, FileOptionsSet(&file->options, &file->pool, name, value));
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgFileSetGrid(AbpgFile file, AbpgGrid grid) {
  file->grid = grid;
  return PETSC_SUCCESS;
}

PetscErrorCode FileList(AbpgFile file, AbpgArray which, int64_t expected) {
  /* Listing a text file reads all of it, so b beside the matrix shares the matrix's list. */
  if (which != ABPG_ARRAY_COMPANION || !file->listsMatrix) {
    file->listsMatrix = false;
    SourceClose(&file->source);
    file->source =
        (Source){.options = file->options,
                 .expected = expected,
                 .takesWords = which == ABPG_ARRAY_DATA && !file->options.fromDatabase,
                 .wantsMatrix = which == ABPG_ARRAY_MATRIX || which == ABPG_ARRAY_COMPANION};
    Together(file->comm, SourceOpen(file->path, &file->source, &file->name));
    PetscCall(SourceSurvey(file->comm, &file->source));
    file->listsMatrix = file->source.wantsMatrix;
  }
  file->source.expected = expected;
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgFileGetChannels(AbpgFile file, PetscInt *channels, PetscInt *frames) {
  if (channels) *channels = (PetscInt)PetscMax(file->source.channels, 1);
  if (frames) *frames = (PetscInt)PetscMax(file->source.frames, 1);
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgFileGetStack(AbpgFile file, PetscInt *stack) {
  *stack = (PetscInt)file->stack;
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgFileGetColumnNames(AbpgFile file, const char *const *names[]) {
  *names = file->source.columnNames;
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgFileGetLabelWords(AbpgFile file, const char *words[2]) {
  for (int k = 0; k < 2; k++) words[k] = file->source.words[k];
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgFileGetWarnings(AbpgFile file, const char *const *warnings[]) {
  *warnings = file->source.warnings;
  return PETSC_SUCCESS;
}
