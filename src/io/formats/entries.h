/* The entries of a text that lists a vector by name, or as words. Every rank reads all of it. */
#pragma once

#include "io/format.h"

typedef struct {
  int64_t count, room; /* no count: the text is no such list */
  const char **names;  /* NULL if they have none */
  const char **values;
  int64_t *lines;
  char delimiter;
} Entries;

/* Finds a name and a value a line, or a line of names over a line of values. For a source that
 * takes categories it also finds a word a line, or a line of words. */
PetscErrorCode EntriesRead(const Source *source, Pool *pool, Entries *entries);
