/* Replacing a file in one step: it is written under another name, flushed and renamed. Nothing here
 * is collective. */
#pragma once

#include "base/fault.h"

#include <limits.h>

typedef struct {
  const char *shown;
  char target[PATH_MAX]; /* with links resolved */
  char draft[PATH_MAX + 32];
  bool direct; /* a device or a pipe, which cannot be replaced */
} Replacement;

/* Creates the empty draft. With `reuseDraft` its name is fixed, so that killed runs leave at most
 * one behind; otherwise runs at the same time do not share it. */
PetscErrorCode ReplacementBegin(const char *path, bool reuseDraft, Replacement *replacement);
PetscErrorCode ReplacementCommit(Replacement *replacement);
void ReplacementAbandon(Replacement *replacement);

#define REPLACEMENT(name) __attribute__((cleanup(ReplacementAbandon))) Replacement name = {0}
