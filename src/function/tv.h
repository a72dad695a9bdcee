/* Total variation, weight sum sqrt(|Kx|^2 + epsilon^2) over the pixels. It is the greatest value of
 * <q, Kx> + epsilon sum sqrt(weight^2 - |q|^2) for a dual variable q of at most the weight in each
 * pixel. */
#pragma once

#include "function/coupled.h"
#include "operator/imaging/differences.h"

/* With epsilon, the component after the axes is that root. */
typedef struct {
  double *parts[4];
} DualField;

typedef struct {
  CoupledTerm base;
  Differences k;
  Pool *pool;
  double epsilon;
  /* The caller's point and ray. Their differences are cheaper to form again than to store. */
  Image x, d;
  double *curvatureHalo;
  /* Made when first needed. */
  DualField dual, ahead; /* that of the latest prox; the extrapolated one within it */
  double *gradient, *dualStep;
} Variation;

/* sqrt(|Kx|^2 + epsilon^2) on a part of that point, for each entry of a pixel. */
void VariationNorms(const Variation *tv, Span part, double *norms);

/* From tv_dual.c; see CoupledKind. */
PetscErrorCode VariationProx(CoupledTerm *coupled, const Proximal *g, Prox p, Effort effort);
PetscErrorCode VariationState(CoupledTerm *coupled, const Proximal *g, int *count,
                              double ***arrays);
PetscErrorCode VariationBalance(CoupledTerm *coupled, const Proximal *g, Prox p, int steps,
                                Pool *pool, void **dual, double *gradient);
PetscErrorCode VariationSettle(CoupledTerm *coupled, const void *dual, const double *defect,
                               double *shrink, double *gap);
