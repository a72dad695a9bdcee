/* The search for the weight of least held-out loss. No call is collective. */
#pragma once

#include "base/compat.h"

enum { MOST_HOLDOUT_WEIGHTS = 14 };

/* The weight to try after these; or once it is `found`, the one to keep. */
double HoldoutNextWeight(int count, const double *weights, const double *losses, bool *found);
