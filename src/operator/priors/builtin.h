/* The operators that a prior can name, on a real image. */
#pragma once

#include "operator/operator.h"

#include <abpg.h>

typedef struct BuiltIn BuiltIn;

struct BuiltIn {
  const char *name;
  /* Collective. `pixels` is the layout of its columns, and `levels` is NaN if none are given. */
  PetscErrorCode (*create)(const BuiltIn *kind, PetscLayout pixels, AbpgShape shape, double levels,
                           Mat *K);
  /* The rows of a pixel, which are neighbours and lie on its rank; NULL if rows have no pixel. In
   * the user's numbering, all pixels' first rows come first. */
  int (*components)(AbpgShape shape);
  int taps; /* of a wavelet's filter; 0 for any other operator */
  const double *filter;
};

/* The table ends with NULL. */
enum { MOST_BUILT_INS = 16 };
extern const BuiltIn *const builtIns[MOST_BUILT_INS + 1];
extern const BuiltIn gradientOperator, laplacianOperator, hessianOperator, haarOperator,
    db2Operator, db4Operator;
