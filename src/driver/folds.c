#include "driver/folds.h"

#include "base/random.h"
#include "objective/checked.h"
#include "operator/vector.h"

enum { MOST_FOLDS = 100000 };

/* Of every K consecutive rows, one goes to each fold, starting at a random fold. So the folds are
 * even, also where the rows are sorted. */
static double FoldAt(int64_t row, int64_t count, uint64_t seed) {
  const double first = (double)count * RandomUniform((RandomStream){seed, 0xf01d}, row / count, 0);
  return (double)((row + (int64_t)first) % count + 1);
}

static void Deal(Folds *folds, int64_t count, uint64_t seed) {
  const Model *model = folds->model;
  for (PetscInt i = 0; i < model->rows; i++)
    folds->labels[i] = FoldAt(LayoutPlace(model->op->rowLayout, i) / model->fit.width, count, seed);
}

/* One row is drawn from each run of 1 / share. It gets the label 1, and the others 2. */
static void HoldOut(Folds *folds, double share, uint64_t seed) {
  const Model *model = folds->model;
  for (PetscInt i = 0; i < model->rows; i++) {
    const int64_t row = LayoutPlace(model->op->rowLayout, i) / model->fit.width;
    folds->labels[i] = 2;
    for (int64_t run = (int64_t)((double)row * share); (double)run <= (double)(row + 1) * share;
         run++) {
      const double place = (double)run + RandomUniform((RandomStream){seed, 0xf01e}, run, 0);
      if ((int64_t)(place / share) == row) folds->labels[i] = 1;
    }
  }
}

static PetscErrorCode MeasureParts(Folds *folds) {
  const Model *model = folds->model;
  const bool single = folds->count == 1;
  folds->constant = single ? 0 : model->fit.constant;
  for (PetscInt i = 0; i < model->rows; i += model->fit.width) {
    if (single && folds->labels[i] != folds->names[0]) continue;
    folds->parts += folds->weights[i] > 0;
    folds->weight += folds->weights[i];
  }
  PetscCall(ChannelSum(model->channel, &folds->parts, 3));
  if (!single) folds->parts = folds->count;
  return PETSC_SUCCESS;
}

/* A fold whose rows have no weight adds nothing, and is left out. */
static PetscErrorCode FindNames(Folds *folds) {
  const Model *model = folds->model;
  for (double last = -INFINITY;;) {
    double negatedNext = -INFINITY;
    for (PetscInt i = 0; i < model->rows; i++) {
      if (folds->weights[i] > 0 && folds->labels[i] > last)
        negatedNext = fmax(negatedNext, -folds->labels[i]);
    }
    PetscCall(ChannelMax(model->channel, &negatedNext, 1));
    if (isinf(negatedNext)) return PETSC_SUCCESS;
    Require(model->channel->comm, folds->count < MOST_FOLDS, "there are more than %d folds",
            MOST_FOLDS);
    folds->names[folds->count++] = last = -negatedNext;
  }
}

/* The first fold that holds all the rows of one class, or -1. */
static PetscErrorCode FindLoneFold(const Folds *folds, int *lone) {
  const Model *model = folds->model;
  *lone = -1;
  for (int k = 0; model->fit.function->labels && k < folds->count && *lone < 0; k++) {
    double seen[2] = {0, 0};
    for (PetscInt i = 0; i < model->rows; i++) {
      if (folds->weights[i] > 0 && folds->labels[i] != folds->names[k])
        seen[model->fit.b[i] > 0] = 1;
    }
    PetscCall(ChannelMax(model->channel, seen, 2));
    if (seen[0] == 0 || seen[1] == 0) *lone = k;
  }
  return PETSC_SUCCESS;
}

/* Stratified folds: the rows of each class are dealt among themselves, in the user's order. */
static PetscErrorCode DealByClass(Folds *folds, int64_t count, uint64_t seed) {
  enum { UNWEIGHTED = 2 };
  const Model *model = folds->model;
  PetscLayout layout = model->op->rowLayout;
  const PetscInt rows = LayoutUserCount(layout);
  SCRATCH(pool);
  double *classes = NULL;
  int64_t own[3] = {0};
  int64_t place[3] = {0};
  PetscCall(ModelScratch(model, &pool, rows, &classes));
  for (PetscInt i = 0; i < model->rows; i++)
    folds->labels[i] = folds->weights[i] > 0 ? model->fit.b[i] > 0 : UNWEIGHTED;
  PetscCall(LayoutToUser(layout, folds->labels, classes));
  for (PetscInt i = 0; i < rows; i++) own[(int)classes[i]]++;
  PetscCallMPI(MPI_Scan(own, place, 3, MPI_INT64_T, MPI_SUM, model->channel->comm));
  for (PetscInt i = rows - 1; i >= 0; i--)
    classes[i] = FoldAt(--place[(int)classes[i]], count, seed);
  PetscCall(LayoutFromUser(layout, classes, folds->labels));
  folds->count = 0;
  return FindNames(folds);
}

PetscErrorCode FoldsCreate(const Model *model, Vec weights, const PathSettings *settings,
                           Pool *pool, Folds *folds) {
  MPI_Comm comm = model->channel->comm;
  PetscLayout rows = model->op->rowLayout;
  const PetscInt data = rows->N / model->fit.width;
  *folds = (Folds){model};
  const bool holds = settings->holdout > 0;
  const bool deals = !settings->folds && !holds;
  if (deals && settings->foldCount == 0) return PETSC_SUCCESS;
  Require(comm, !deals || (settings->foldCount >= 2 && settings->foldCount <= (double)data),
          "-cv needs from 2 folds to one for each of the %" PetscInt_FMT " rows, not %.0f", data,
          settings->foldCount);
  PetscCall(ModelScratch(model, pool, rows->n, &folds->weights));
  PetscCall(ModelScratch(model, pool, rows->n, &folds->labels));
  PetscCall(ModelScratch(model, pool, rows->n, &folds->z));
  PetscCall(ModelScratch(model, pool, PetscMin(rows->N, MOST_FOLDS), &folds->names));
  FillReals(folds->weights, 1, rows->n);
  if (weights) PetscCall(ReadChecked(weights, "weights", rows, NONNEGATIVE, NULL, folds->weights));
  if (settings->folds)
    PetscCall(ReadChecked(settings->folds, "folds", rows, INTEGER, folds->weights, folds->labels));
  if (holds) HoldOut(folds, settings->holdout, (uint64_t)settings->seed);
  if (deals) Deal(folds, (int64_t)settings->foldCount, (uint64_t)settings->seed);
  PetscCall(FindNames(folds));
  Require(comm, !holds || folds->count == 2,
          "-holdout %g leaves no rows on one side, of the %" PetscInt_FMT " that there are",
          settings->holdout, data);
  if (holds) folds->count = 1;
  int lone = -1;
  PetscCall(FindLoneFold(folds, &lone));
  if (lone >= 0 && deals) {
    PetscCall(DealByClass(folds, (int64_t)settings->foldCount, (uint64_t)settings->seed));
    PetscCall(FindLoneFold(folds, &lone));
  }
  Require(comm, holds || folds->count >= 2,
          "cross-validation needs rows in at least 2 folds, but they are in %d", folds->count);
  Require(comm, lone < 0,
          "fold %.0f has all the rows of one class, so the other folds have only one label to fit",
          folds->names[lone]);
  return MeasureParts(folds);
}

PetscErrorCode FoldsTrainingWeights(const Folds *folds, int fold, Vec weights) {
  const PetscInt m = folds->model->rows;
  double *own = folds->z;
  for (PetscInt i = 0; i < m; i++)
    own[i] = folds->labels[i] == folds->names[fold] ? 0 : folds->weights[i];
  double sums[2] = {Sum(m, own), Sum(m, folds->weights)};
  PetscCall(ChannelSum(folds->model->channel, sums, 2));
  Scale(m, sums[1] / sums[0], own, own);
  return LayoutWriteVec(folds->model->op->rowLayout, own, weights);
}

PetscErrorCode FoldsHeldOutLoss(const Folds *folds, int fold, const double *x,
                                const double intercept[2], bool singlePrecision, double *loss,
                                double *squares) {
  const Model *model = folds->model;
  const Fit *fit = &model->fit;
  PetscCall(
      OperatorSweep(model->coordinates.given, model->channel,
                    (Sweep){.x = x, .product = folds->z, .singlePrecision = singlePrecision}));
  if (fit->moved) AddScaled(model->rows, folds->z, -1, fit->moved, folds->z);
  enum { LOSS, WEIGHT, SQUARES, SUMS };
  double sums[SUMS] = {0};
  for (PetscInt i = 0; i < model->rows; i += fit->width) {
    if (folds->labels[i] != folds->names[fold] || fit->weight[i] == 0) continue;
    AddScaled(fit->width, folds->z + i, 1, intercept, folds->z + i);
    if (fit->background) AddScaled(fit->width, folds->z + i, 1, fit->background + i, folds->z + i);
    const Rows row = FitRows(fit, folds->z + i, i, fit->width);
    const double value = fit->function->value(&row);
    sums[LOSS] += value;
    sums[WEIGHT] += folds->weights[i];
    sums[SQUARES] += value * value / folds->weights[i];
  }
  PetscCall(ChannelSum(model->channel, sums, SUMS));
  *loss += sums[LOSS] + (fold == 0 ? folds->constant : 0);
  *squares += folds->count == 1  ? sums[SQUARES]
              : sums[WEIGHT] > 0 ? PetscSqr(sums[LOSS]) / sums[WEIGHT]
                                 : 0;
  return PETSC_SUCCESS;
}

double FoldsStandardError(const Folds *folds, double loss, double squares) {
  const double spread = folds->weight * squares - PetscSqr(loss - folds->constant);
  return folds->parts > 1 && isfinite(spread) ? sqrt(fmax(spread, 0) / (folds->parts - 1)) : NAN;
}
