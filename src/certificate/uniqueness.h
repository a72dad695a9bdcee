/* Whether a minimiser is one of many. It is if the entries that no term acts on and no bound holds
 * can move without changing Ax. */
#pragma once

#include "objective/curvature.h"

typedef struct {
  double unknowns, data; /* those entries, and the rows that have weight */
  double unseen;         /* of those entries, whose columns are 0 */
  double dependent;      /* 0, or a column from 1 that is a combination of the others */
} Multiplicity;

/* Collective. Looks for the causes in that order, and stops at the first. The last is sought only
 * among a few hundred columns, and in at most `steps` sweeps unless those are cheap. */
PetscErrorCode FindMultiplicity(const Model *model, const double *x, double steps,
                                Multiplicity *found);
