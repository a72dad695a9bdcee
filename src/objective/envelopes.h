/* The nonsmooth functions that are not in the prox. The methods see each as its Moreau envelope
 * around a dual variable, which the solver updates. No call is collective. */
#pragma once

#include "objective/model.h"

typedef struct {
  Fit *fit;
  const double *z;
  double weight;
  CoupledTerm *term; /* NULL for the loss */
} Envelope;

/* Returns their number. */
int EnvelopesList(const Model *model, const Point *point, Envelope list[MOST_TERMS + 1]);
/* This rank's share, with the terms' weights. */
EnvelopeSums EnvelopesMeasure(const Model *model, const Point *point);
