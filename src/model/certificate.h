/* How far a point is from optimal, by measures that do not depend on the method or its metric. */
#pragma once

#include "model/model.h"

enum { PIGGYBACK_SUMS = 6 };

/* Values that travel in the measures' own reduction, which saves the solver one. */
typedef struct {
  double request;              /* reduced by maximum */
  double sums[PIGGYBACK_SUMS]; /* by sum */
} Piggyback;

typedef struct {
  double objective, misfit;
  double scale;    /* what tolerances are relative to: the objective, unless that is about 0 */
  double gap;      /* at least objective - optimum; NaN where the model has none */
  double residual; /* NaN unless it was asked for */
} Optimality;

/* Whether the model has a duality gap that goes to 0 at its solutions. */
bool ModelHasGap(const Model *model);

/* Collective. */
PetscErrorCode ModelAssess(Model *model, const Point *point, bool gap, bool residual,
                           Piggyback *piggyback, Optimality *optimality);

/* This rank's share of the gap that the penalties leave when the coupled terms' gradient is v. */
double PenaltyGap(const Penalty *penalty, const Point *point, const double *v);

/* The least dual move on this rank that makes PenaltyGap finite and small. */
double LeastDualMove(const Model *model, const Point *point);
