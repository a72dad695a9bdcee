/* Replacing a file in one step: it is written under another name, flushed and renamed. Nothing here
 * is collective. */
#pragma once

#include "base/fault.h"
#include "io/draft.h"

typedef struct {
  const char *shown;
  char target[PATH_MAX]; /* with links resolved */
  char draft[DRAFT_LENGTH];
  bool direct; /* a device or a pipe, which cannot be replaced */
  bool urgent; /* it never waits for others */
} Replacement;

/* Creates the empty draft. */
PetscErrorCode ReplacementBegin(const char *path, bool urgent, Replacement *replacement);
PetscErrorCode ReplacementCommit(Replacement *replacement);
void ReplacementAbandon(Replacement *replacement);

/* Between these two, a commit only flushes its draft. The second then renames all or none of them,
 * and with `keep` false none. The first returns whether commits were held already. */
bool ReplacementsHold(void);
PetscErrorCode ReplacementsRelease(bool keep);

#define REPLACEMENT(name) __attribute__((cleanup(ReplacementAbandon))) Replacement name = {0}
