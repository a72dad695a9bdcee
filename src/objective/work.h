/* The cost model by which a metric is chosen. The unit is the time of one entry of a dense sweep,
 * which is bound by memory. */
#pragma once

#include "objective/model.h"

static const double blasCost = 1.0 / 8; /* a multiply-add in a matrix product */
static const double scatteredCost = 3;  /* an entry of a sparse sweep, or one that is gathered */

/* Of A, with so many entries on all ranks. */
static inline double SweepCost(const Model *model, double entries) {
  return entries * (model->op->sparse ? scatteredCost : 1);
}

/* With the diagonal metric: a sweep, the work on vectors, and a fixed part. On many ranks each
 * one spends that on waiting for messages. */
static inline double IterationCost(const Model *model, double entries) {
  return SweepCost(model, entries) + 250 * (double)model->op->columnLayout->N +
         20 * (double)model->op->rowLayout->N + 5e4 * fmax(model->channel->size / 8.0, 1);
}
