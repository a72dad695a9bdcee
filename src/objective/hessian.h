/* The Hessian of the smooth terms at a point, H = sum K^T C K + diag(separable), on the entries
 * that are free. It is applied to several vectors at once. All calls are collective. */
#pragma once

#include "function/second.h"
#include "objective/model.h"

typedef struct {
  SecondDerivatives c;
  CoupledTerm *term; /* NULL for the loss */
  bool isData;
  int place; /* in the problem, from 1; 0 for the loss */
} HessianPart;

typedef struct {
  const Model *model;
  int width; /* the most vectors at once */
  int partCount, formCount;
  HessianPart parts[MOST_TERMS + 1]; /* the loss is the first */
  HessianPart forms[MOST_TERMS];     /* precision matrices, which have no C */
  double *separable;
  double *free;                                        /* 1 or 0 */
  double *products[MOST_SWEEPS], *images[MOST_SWEEPS]; /* as long as any part's rows, and as x */
} Hessian;

/* For a model whose separable terms are quadratic, and whose coupled ones have seen the point last.
 * An entry is free unless its bounds are equal; with `holds`, unless it is on a bound or a kink. */
PetscErrorCode HessianCreate(const Model *model, const Point *point, bool holds, int width,
                             Pool *pool, Hessian *h);

/* out = H v on the free entries, and 0 elsewhere; or with `dataOnly` the data's share of that. */
PetscErrorCode HessianApply(const Hessian *h, bool dataOnly, int count, double *const v[],
                            double *const out[]);

/* out += K^T products, for each of `count` vectors. */
PetscErrorCode HessianAddTransposed(const Hessian *h, const HessianPart *part, int count,
                                    double *const out[]);
