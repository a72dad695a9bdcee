/* matio's files and variables that close themselves. */
#pragma once

#include <matio.h>

enum { FILE_HEADER = 128 };

static inline void CloseFile(mat_t **file) {
  if (*file) (void)Mat_Close(*file);
}

static inline void FreeVariable(matvar_t **variable) {
  if (*variable) Mat_VarFree(*variable);
}

#define FILE_HANDLE(name) __attribute__((cleanup(CloseFile))) mat_t *name
#define VARIABLE(name) __attribute__((cleanup(FreeVariable))) matvar_t *name
