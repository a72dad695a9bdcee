/* The Kullback-Leibler divergence of z from b: z log(z / b) + b - z. */
#include "base/simd.h"
#include "loss/counts.h"

VECTORISED static double Value(const Rows *rows) {
  const Rows r = *rows;
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (PetscInt i = 0; i < r.count; i++) {
    const double term = r.z[i] * LogRatio(r.z[i], r.b[i]) - (r.z[i] - r.b[i]);
    sum += r.z[i] > 0 ? r.weight[i] * term : INFINITY;
  }
  return sum;
}

VECTORISED static void Slope(const Rows *rows, double *u) {
  const Rows r = *rows;
#pragma omp simd
  for (PetscInt i = 0; i < r.count; i++) u[i] = r.weight[i] * LogRatio(r.z[i], r.b[i]);
}

static void Curvature(const Rows *rows, double meanLoss, double *h) {
  for (PetscInt i = 0; i < rows->count; i++) h[i] = rows->weight[i] / rows->z[i];
}

VECTORISED static void Along(const Rows *rows, const double *w, double t, Remainder *remainder) {
  const Rows r = *rows;
  double value = 0;
  double slope = 0;
#pragma omp simd reduction(+ : value, slope)
  for (PetscInt i = 0; i < r.count; i++) {
    const double s = t * w[i] / r.z[i];
    const double change = Log1p(s);
    value += StaysPositive(s) ? r.weight[i] * r.z[i] * ((1 + s) * change - s) : INFINITY;
    slope += r.weight[i] * change * w[i];
  }
  remainder->smooth += value;
  remainder->smoothSlope += slope;
}

static double DualCost(double c, LossSums sums) {
  return (expm1(c) - c) * sums.modelSum;
}

static PetscErrorCode FixColumns(Model *model, const double *touched) {
  Penalty *penalty = &model->penalty;
  for (PetscInt j = 0; j < model->columns; j++) {
    if (touched[j] == 0) continue;
    RequireHere(penalty->lower[j] <= 0,
                "the kl loss is infinite: a zero in b forces entry %" PetscInt_FMT
                " of x to 0, below its lower bound",
                model->firstColumn + j + 1);
    penalty->upper[j] = 0;
  }
  return PETSC_SUCCESS;
}

/* A row with b = 0 is finite only at z = 0, which fixes at 0 every unknown that it touches. */
static PetscErrorCode FixColumnsOfZeroData(Model *model) {
  SCRATCH(pool);
  double *zero = NULL;
  double *touched = NULL;
  double count = 0;
  PetscCall(ModelScratch(model, &pool, model->rows, &zero));
  PetscCall(ModelScratch(model, &pool, model->columns, &touched));
  for (PetscInt i = 0; i < model->rows; i++) {
    zero[i] = model->b[i] == 0 && model->weight[i] > 0;
    count += zero[i];
  }
  PetscCall(ChannelSum(model->channel, &count, 1));
  if (count == 0) return PETSC_SUCCESS;
  PetscCall(ModelSweep(model, TransposedSweep(zero, touched)));
  PetscCall(ModelClearNoise(model, model->columns, touched));
  Together(model->channel->comm, FixColumns(model, touched));
  return PETSC_SUCCESS;
}

static PetscErrorCode Prepare(Model *model) {
  PetscCall(CountsCheck(model));
  PetscCall(FixColumnsOfZeroData(model));
  PetscCall(CountsMeasure(model));
  for (PetscInt i = 0; i < model->rows; i++) {
    if (model->rowSums[i] > 0 && model->weight[i] > 0 && model->b[i] > 0) continue;
    /* The row's z is 0 for every allowed x, and its term is the constant b. */
    model->constant += model->weight[i] * model->b[i];
    model->weight[i] = 0;
    model->b[i] = 1;
    model->background[i] = 1;
  }
  return PETSC_SUCCESS;
}

const Loss klLoss = {.name = "kl",
                     .formula = "KL(Ax, b)",
                     .kernel = "entropy",
                     .convex = true,
                     .nonnegative = true,
                     .dualMove = {.shift = 1},
                     .value = Value,
                     .slope = Slope,
                     .curvature = Curvature,
                     .along = Along,
                     .dualCost = DualCost,
                     .prepare = Prepare,
                     .start = CountsStart};
