#include "objective/rows.h"

#include "operator/labels.h"
#include "operator/vector.h"

PetscErrorCode GroupingSort(MPI_Comm comm, const TermStatement *term, Pool *pool,
                            Grouping *grouping, PetscInt **picked) {
  Order order = grouping->order;
  SCRATCH(scratch);
  double *labels = NULL;
  Labelled *keys = NULL;
  PetscInt *places = NULL;
  PetscCall(PoolNewAll(comm, &scratch, order.count * order.width, &labels));
  PetscCall(PoolNewAll(comm, &scratch, order.count, &keys));
  PetscCall(
      ReadInOrder(term->groups, TermLabel(term, "groups").text, order, INTEGER, NULL, labels));
  for (PetscInt i = 0; i < order.count; i++)
    keys[i] = (Labelled){(PetscInt)labels[i * order.width], OrderPlace(order, i), order.first + i};
  PetscCall(SortByLabel(comm, &scratch, &order.count, &keys));
  PetscCall(PoolNewAll(comm, pool, order.count, &places));
  PetscCall(PoolNewAll(comm, pool, order.count, picked));
  order.places = places;
  *grouping = (Grouping){order};
  PetscCall(PoolNewAll(comm, pool, order.count + 1, &grouping->starts));
  for (PetscInt i = 0; i < order.count; i++) {
    places[i] = keys[i].place;
    (*picked)[i] = keys[i].index;
    grouping->count += !i || keys[i].label != keys[i - 1].label;
    grouping->starts[grouping->count] = i + 1;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode CheckWhole(Label option, Grouping g, const double *weights) {
  const int width = g.order.width;
  for (PetscInt k = 0; k < g.count; k++) {
    for (PetscInt i = g.starts[k]; i < g.starts[k + 1]; i++) {
      RequireHere(weights[i * width] == weights[g.starts[k] * width],
                  "%s differs between the rows of a block; give one weight for each block",
                  option.text);
    }
  }
  return PETSC_SUCCESS;
}

PetscErrorCode GroupingReadWeights(MPI_Comm comm, const TermStatement *term, Grouping g, bool whole,
                                   double *weights) {
  const Label option = TermLabel(term, "weights");
  const int width = g.order.width;
  Order blocks = {g.count, 0, 1, .places = g.numbers};
  PetscInt given = 0;
  FillReals(weights, 1, g.order.count * width);
  if (!term->weights) return PETSC_SUCCESS;
  PetscCall(VecGetSize(term->weights, &given));
  PetscCallMPI(MPI_Allreduce(&g.count, &blocks.total, 1, MPIU_INT, MPI_SUM, comm));
  PetscCallMPI(MPI_Scan(&g.count, &blocks.first, 1, MPIU_INT, MPI_SUM, comm));
  blocks.first -= g.count;
  Require(comm, !g.starts || given == blocks.total || given == g.order.total || given == 1,
          "%s has %" PetscInt_FMT " entries, but the term has %" PetscInt_FMT
          " rows in %" PetscInt_FMT " blocks",
          option.text, given, g.order.total, blocks.total);
  if (!g.starts || given != blocks.total) {
    PetscCall(ReadInOrder(term->weights, option.text, g.order, NONNEGATIVE, NULL, weights));
    if (whole) Together(comm, CheckWhole(option, g, weights));
    return PETSC_SUCCESS;
  }
  PetscCall(ReadInOrder(term->weights, option.text, blocks, NONNEGATIVE, NULL, weights));
  for (PetscInt k = g.count - 1; k >= 0; k--)
    FillReals(weights + g.starts[k] * width, weights[k], (g.starts[k + 1] - g.starts[k]) * width);
  return PETSC_SUCCESS;
}

/* z becomes z + shift, in a new array. A function of the residual takes that from b. */
static PetscErrorCode Shift(Fit *fit, const double *shift) {
  double **slot = fit->function->ofResidual ? &fit->b : &fit->background;
  const double *earlier = *slot;
  PetscCall(FitNew(fit, fit->pool, fit->op->rows, slot));
  AddScaled(fit->op->rows, earlier ? earlier : *slot, fit->function->ofResidual ? -1 : 1, shift,
            *slot);
  return PETSC_SUCCESS;
}

PetscErrorCode FitReadErrors(Fit *fit, const TermStatement *term, Order order) {
  SCRATCH(pool);
  double *offset = NULL;
  if (term->sigma) {
    PetscCall(FitNew(fit, fit->pool, fit->op->rows, &fit->inverseSigma));
    PetscCall(ReadInOrder(term->sigma, TermLabel(term, "sigma").text, order, POSITIVE, fit->weight,
                          fit->inverseSigma));
    Invert(fit->op->rows, 1, fit->inverseSigma, fit->inverseSigma);
  }
  if (!term->offset) return PETSC_SUCCESS;
  PetscCall(FitNew(fit, &pool, fit->op->rows, &offset));
  PetscCall(ReadInOrder(term->offset, TermLabel(term, "offset").text, order,
                        fit->function->nonnegative ? NONNEGATIVE : ANY_FINITE, fit->weight,
                        offset));
  return Shift(fit, offset);
}

PetscErrorCode FitFinish(Fit *fit, const double *origin, bool countsProduct) {
  const PetscInt m = fit->op->rows;
  const double power = fit->function->homogeneity;
  fit->givenB = fit->b;
  fit->givenWeight = fit->weight;
  fit->givenBackground = fit->background;
  if (fit->inverseSigma && power > 0) {
    PetscCall(FitNew(fit, fit->pool, m, &fit->weight));
    for (PetscInt i = 0; i < m; i++)
      fit->weight[i] = fit->givenWeight[i] * pow(fit->inverseSigma[i], power);
  }
  if (origin) {
    PetscCall(FitNew(fit, fit->pool, m, &fit->moved));
    PetscCall(OperatorApply(fit->op, fit->channel, countsProduct, (Sweep){origin, fit->moved}));
    PetscCall(Shift(fit, fit->moved));
  }
  if (fit->function->nonsmooth) PetscCall(FitNew(fit, fit->pool, m, &fit->dual));
  fit->smoothing = 1;
  return FitMeasure(fit);
}

static PetscErrorCode CheckMissing(const Fit *fit) {
  const PetscInt *missing = fit->op->missing;
  for (PetscInt i = 0; missing && i < fit->op->rows; i++) {
    RequireHere(!missing[i] || fit->weight[i] == 0,
                "%s: a missing value, NaN or Inf at row %" PetscInt_FMT ", column %" PetscInt_FMT
                " (counting from 1), in a row whose weight is not 0",
                fit->matrixName, LayoutPlace(fit->op->rowLayout, i) / fit->width + 1, missing[i]);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode FitCheckMissing(const Fit *fit) {
  Together(fit->channel->comm, CheckMissing(fit));
  return PETSC_SUCCESS;
}
