/* A file to be read: its path, its options, and what the latest reading found. */
#pragma once

#include "io/format.h"

struct AbpgFileObject {
  MPI_Comm comm;
  Pool pool; /* holds this, and the texts */
  const char *path;
  FileOptions options;
  AbpgGrid grid;
  AbpgFile partner; /* as in AbpgFileMatch, or NULL */
  Source source;
  const char *name; /* the NAME of FILE:NAME, or NULL */
  int64_t stack;    /* of the latest vector */
  bool listsMatrix; /* `source` was listed for the matrix, with the present options */
};

/* Declares the file of a call that takes a path, and so follows PETSc's options. */
#define FILE_AT(file, communicator, text) \
  __attribute__((cleanup(FileClose))) struct AbpgFileObject file = { \
      .comm = communicator, .path = text, .options = NO_FILE_OPTIONS}; \
  file.options.fromDatabase = true

void FileClose(AbpgFile file);

/* Collective. Lists the arrays for a caller that wants `which`, of `expected` entries or 0. */
PetscErrorCode FileList(AbpgFile file, AbpgArray which, int64_t expected);
