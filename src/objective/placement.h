/* The set-up sorts the terms once, by their traits:
 *
 *                 on the entries of x          on any other operator
 *   smooth        joins the metric's diagonal  is swept, as A is
 *   nonsmooth     joins the prox               is swept too, and has a dual variable
 *
 * The left column needs a function that has such a form, and coordinates whose origin is the term's
 * reference. It has room for one term of a kind, or a few smooth ones. Any other term takes the
 * right one, with the identity as its operator. Total variation on the grid of x has a fused form
 * too, if it is the only coupled term. All calls are collective. */
#pragma once

#include "objective/mapped.h"

typedef enum { ABSENT, IN_PROX, ON_BLOCKS, ON_GRID, SEPARABLE, MAPPED, QUADRATIC_FORM } Place;

typedef struct {
  Place places[MOST_TERMS];
  const TermKind *kinds[MOST_TERMS]; /* of the first four places */
  Vec reference;                     /* the origin, or NULL */
  Vec groups;                        /* by which x is sorted, or NULL */
  const TermStatement *first;        /* on entries: the one whose factors the chunks have */
} Placement;

/* Before the coordinates. Also finds whether the model is convex and analytic. */
PetscErrorCode PlacementChoose(const Problem *problem, Model *model, Placement *placement);
/* After the bounds: sets the chunks' factors, and holds the entries of `problem->held`. */
PetscErrorCode PlacementSetFactors(const Setting *setting, Placement *placement);
/* The first adds the terms that may tighten the bounds, and the second all others. */
PetscErrorCode PlacementAddMapped(const Setting *setting, const Placement *placement);
PetscErrorCode PlacementAddOthers(Setting *setting, const Placement *placement);
