/* Pairing the names of one file with those of another. Nothing here is collective. */
#pragma once

#include "base/pool.h"

typedef struct {
  int64_t count;
  const char *const *texts; /* UTF-8; a NULL among those offered pairs with nothing */
} Names;

/* The names up to a NULL; none for a NULL list. */
Names NamesOfList(const char *const *list);

/* But for their spelling, and for a first ' # or % that a file's writer may have added. */
bool AreSameName(const char *a, const char *b);

/* As R and statsmodels name it among the coefficients. */
bool IsInterceptName(const char *name);

typedef struct {
  int64_t *places; /* of each wanted name among those offered, or -1 */
  bool *taken;     /* for each offered name */
  int64_t count;
} Pairing;

/* Exact names pair first, and repeated ones in their order. */
PetscErrorCode NamesPair(Pool *pool, Names wanted, Names offered, Pairing *pairing);

/* Numbers the words from 1 as they first appear, whatever their spelling. `numbers` may be NULL. */
PetscErrorCode NamesNumber(Names words, double *numbers, int64_t *distinct);
