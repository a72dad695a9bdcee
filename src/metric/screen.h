/* A sweep that reads only the columns that may matter. The slopes u lie near the span of those of
 * the last whole sweeps, u = sum c_k u_k + e, so that
 *   |<a_j, u> - sum c_k <a_j, u_k>| <= |a_j| |e|,
 * in the norms that the loss's curvature gives. An entry at 0 that g holds throughout that interval
 * adds nothing to the gap or the residual, and keeps the estimate. All calls are collective. */
#pragma once

#include "objective/curvature.h"

enum { ANCHORS = 2 };

typedef struct {
  const Model *model;
  const Curvature *curvature;
  int most;    /* columns that are cheaper to gather than a sweep; 0 where it never pays */
  int anchors; /* newest first */
  double *slopes[ANCHORS + 1], *gradients[ANCHORS]; /* the last slopes are the present ones */
  Column *wanted;
  double *products;
  PetscInt *places;
  int *counts, *starts;
} Screen;

Screen ScreenOf(const Model *model, const Curvature *curvature);

/* x has these few entries, and is 0 elsewhere. */
typedef struct {
  int count;
  const Column *columns;
  const double *x;
  const bool *needed;   /* of this rank's entries: those whose gradient must be exact */
  const Column *sorted; /* their columns, or NULL for CoordinatesColumn */
} Support;

/* For a sweep with x and one output. Estimates are right for g's weights down to `*margin` of the
 * present ones; that becomes 0 if there are none. `support` may be NULL. */
PetscErrorCode ScreenSweep(Screen *screen, const Support *support, Sweep sweep, double *margin);
