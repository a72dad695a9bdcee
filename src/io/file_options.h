/* What the user says of how a file is to be read. */
#pragma once

#include "base/fault.h"
#include "base/pool.h"

enum { NOT_GIVEN = -1 };

/* What becomes of a missing value in b. Unless one is chosen, only the number NaN is kept. */
enum {
  MISSING_KEEP = 1,
  MISSING_REFUSE,
  MISSING_NAN /* the same, for a caller that has weights */
};

/* Which lines that start with # or % are comments. Unless one is chosen, their cells decide. */
enum { COMMENTS_ALL = 1, COMMENTS_NONE, COMMENTS_SPACED /* those with a blank after the mark */ };

typedef struct {
  char delimiter, decimalMark, comments; /* or 0 */
  int64_t headerLines, labelColumns;
  bool fromDatabase; /* the five above are PETSc's options -csv_*, read once a table needs them */
  const char *target, *dropped; /* a column, and a list of them; or NULL */
  char missing;
  char keepsComplex, keepsStack;
  char stackLast; /* the last of three axes becomes the first */
  char takesCategories, ignoresNames;
  char skipsGaps, skipsTarget; /* empty lines in a single column; the column of b */
  int64_t channel, frame;
  char firstIndex; /* of LIBSVM: '0' or '1'; or 0 */
} FileOptions;

#define NO_FILE_OPTIONS \
  { .headerLines = NOT_GIVEN, .labelColumns = NOT_GIVEN, .channel = NOT_GIVEN, .frame = NOT_GIVEN }

/* Neither call is collective. `pool` keeps a copy of the text. */
PetscErrorCode FileOptionsSet(FileOptions *options, Pool *pool, const char *name, const char *text);
PetscErrorCode FileOptionsFromDatabase(FileOptions *options, Pool *pool);
