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

PetscErrorCode AbpgFileMatch(AbpgFile file, AbpgFile other) {
  Require(file->comm, other != file, "%s cannot be matched with itself", file->path);
  file->listsMatrix = false;
  file->partner = other;
  return PETSC_SUCCESS;
}

/* A vector follows the matrix as that was read. A matrix follows the vector as that is stored. */
static PetscErrorCode FindWantedNames(AbpgFile file) {
  const struct AbpgFileObject *partner = file->partner;
  Source *source = &file->source;
  SOURCE(vector);
  const char *name = NULL;
  source->takesNames = partner && !source->wantsMatrix;
  if (!partner || file->options.ignoresNames || partner->options.ignoresNames) return PETSC_SUCCESS;
  source->wantedBy = partner->path;
  if (source->takesNames) {
    source->wanted = NamesOfList(partner->source.columnNames);
    return PETSC_SUCCESS;
  }
  vector.options = partner->options;
  PetscCall(SourceLocate(partner->path, &vector, &name));
  return ListGetNames(&vector, &source->pool, &source->wanted);
}

static PetscErrorCode Open(AbpgFile file) {
  PetscCall(FindWantedNames(file));
  return SourceOpen(file->path, &file->source, &file->name);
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
    Together(file->comm, Open(file));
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

PetscErrorCode AbpgFileGetBartAxes(AbpgFile file, PetscInt *count, const int64_t *extents[]) {
  *count = file->source.statedAxes;
  *extents = file->source.stated;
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

PetscErrorCode AbpgFileGetIntercept(AbpgFile file, PetscReal *intercept) {
  *intercept = file->source.hasIntercept ? file->source.intercept : NAN;
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgFileGetWarnings(AbpgFile file, const char *const *warnings[]) {
  *warnings = file->source.warnings;
  return PETSC_SUCCESS;
}
