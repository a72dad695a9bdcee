/* Notes on a run that is valid, but probably not what was meant. All ranks add the same ones. */
#pragma once

#include "base/compat.h"

enum { MOST_WARNINGS = 16, WARNING_LENGTH = 400 };

typedef struct {
  PetscInt count;
  const char *list[MOST_WARNINGS];
  char texts[MOST_WARNINGS][WARNING_LENGTH];
} Warnings;

/* A text that is already there is not added again. */
__attribute__((format(printf, 2, 3))) void Warn(Warnings *warnings, const char *format, ...);
