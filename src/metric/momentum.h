/* The state of the momentum kernel, which a checkpoint holds. */
#pragma once

#include "metric/metric.h"

typedef struct {
  Metric base;
  double *d, *earlier;   /* the last ray, and the gradient where it began */
  double *lead, *change; /* from x to the centre, and the gradient's change along that */
  double *centre;
  double *diagonal; /* the loss's, raised to its floor */
  /* Only doubles from here on. */
  double gamma, theta;
  double t, gain; /* of the last step; t is 0 where there is none */
} Momentum;

enum { MOMENTUM_NUMBERS = 4 };
