/* From the user's Problem to a Model, with every check of the data. */
#include "base/capacity.h"
#include "base/shape.h"
#include "base/simd.h"
#include "model/model.h"
#include "operator/sparse.h"
#include "operator/vector.h"

typedef enum { ANY_FINITE, NONNEGATIVE, LOWER_BOUND, UPPER_BOUND } Range;

static bool InRange(double value, Range range) {
  if (isfinite(value)) return range != NONNEGATIVE || value >= 0;
  return (range == LOWER_BOUND && value < 0) || (range == UPPER_BOUND && value > 0);
}

/* An entry whose weight is 0 may hold anything; one that would spoil a sum becomes 0. */
static PetscErrorCode CopyChecked(Vec from, const char *name, PetscInt count, Range range,
                                  const double *weights, double *to) {
  PetscInt first = 0;
  PetscInt end = 0;
  PetscCall(VecGetOwnershipRange(from, &first, &end));
  RequireHere(end - first == count,
              "%s does not match A: a rank holds %" PetscInt_FMT " entries where it should hold "
              "%" PetscInt_FMT "; MatCreateVecs gives the right layout",
              name, end - first, count);
  PetscCall(ReadVec(from, to));
  for (PetscInt k = 0; k < count; k++) {
    const bool usable = InRange(to[k], range);
    if (weights && weights[k] == 0 && !(usable && isfinite(to[k] * to[k]))) {
      to[k] = 0;
      continue;
    }
    RequireHere(usable, "%s: entry %" PetscInt_FMT " (counting from 1) is %g%s%s", name,
                first + k + 1, to[k], range == NONNEGATIVE ? ", but must be 0 or more" : "",
                weights && isnan(to[k]) ? "; a weight of 0 leaves a row out" : "");
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadChecked(Model *model, Vec from, const char *role, PetscInt count,
                                  Range range, const double *weights, double *to) {
  const char *name = NULL;
  PetscCall(NameOf(from, role, &name));
  Together(model->channel->comm, CopyChecked(from, name, count, range, weights, to));
  return PETSC_SUCCESS;
}

PetscErrorCode ModelReadUnknowns(Model *model, Vec from, const char *what, double *to) {
  return ReadChecked(model, from, what, model->columns, ANY_FINITE, NULL, to);
}

static PetscErrorCode ReadOrFill(Model *model, Vec from, const char *role, PetscInt count,
                                 Range range, double absent, double **to) {
  PetscCall(ModelNew(model, count, to));
  if (from) return ReadChecked(model, from, role, count, range, NULL, *to);
  FillReals(*to, absent, count);
  return PETSC_SUCCESS;
}

static PetscErrorCode CreateEmptyMatrix(MPI_Comm comm, Vec x, Mat *A) {
  PetscLayout layout = NULL;
  NEW_OPERATOR(op);
  PetscCall(VecGetLayout(x, &layout));
  PetscCall(SparseCreate(comm, 0, layout->n, layout->N, NULL, false, &op));
  PetscCall(SparseFinish(op, "A"));
  return OperatorToMat(&op, A);
}

static PetscErrorCode SetUpOperator(const Problem *problem, Vec x, Model *model) {
  MPI_Comm comm = model->channel->comm;
  if (problem->custom.smooth && !problem->A && !problem->b) {
    PetscCall(CreateEmptyMatrix(comm, x, &model->emptyMatrix));
  } else {
    Require(comm, problem->A && problem->b, "the problem needs a matrix A and data b");
    PetscCall(NameOf(problem->A, "A", &model->matrixName));
    PetscCall(NameOf(problem->b, "b", &model->dataName));
  }
  PetscCall(OperatorAcquire(problem->A ? problem->A : model->emptyMatrix, &model->op));
  model->rows = model->op->rows;
  model->columns = model->op->columns;
  model->firstRow = model->op->rowLayout->rstart;
  model->firstColumn = model->op->columnLayout->rstart;
  model->globalColumns = model->op->columnLayout->N;
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadRows(Model *model, Vec from, const char *role, Range range, double **to) {
  PetscCall(ModelNew(model, model->rows, to));
  return from ? ReadChecked(model, from, role, model->rows, range, model->weight, *to)
              : PETSC_SUCCESS;
}

static PetscErrorCode CheckMissingEntries(const Model *model) {
  const PetscInt *missing = model->op->missing;
  for (PetscInt i = 0; missing && i < model->rows; i++) {
    RequireHere(!missing[i] || model->weight[i] == 0,
                "%s: a missing value, NaN or Inf at row %" PetscInt_FMT ", column %" PetscInt_FMT
                " (counting from 1), in a row whose weight is not 0",
                model->matrixName, model->firstRow + i + 1, missing[i]);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode SetUpRows(const Problem *problem, Model *model) {
  PetscCall(
      ReadOrFill(model, problem->weights, "weights", model->rows, NONNEGATIVE, 1, &model->weight));
  Together(model->channel->comm, CheckMissingEntries(model));
  PetscCall(ReadRows(model, problem->b, "b", ANY_FINITE, &model->b));
  if (!problem->background) return PETSC_SUCCESS;
  Require(model->channel->comm, model->loss == &poissonLoss || model->loss == &customLoss,
          "-background goes with -loss poisson, not with %s", model->loss->name);
  return ReadRows(model, problem->background, "background", NONNEGATIVE, &model->background);
}

static PetscErrorCode CheckBoundsOrder(const Model *model) {
  const Penalty *penalty = &model->penalty;
  for (PetscInt j = 0; j < penalty->count; j++) {
    RequireHere(penalty->lower[j] <= penalty->upper[j],
                "the lower bound %g is above the upper bound %g at entry %" PetscInt_FMT
                " (counting from 1)",
                penalty->lower[j], penalty->upper[j], model->firstColumn + j + 1);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode SetUpPenalty(const Problem *problem, Model *model) {
  const PetscInt n = model->columns;
  Penalty *penalty = &model->penalty;
  *penalty = (Penalty){.count = n,
                       .first = model->firstColumn,
                       .lp = problem->lp,
                       .p = problem->p,
                       .l1 = problem->l1,
                       .l2 = problem->l2,
                       .custom = problem->custom.prox ? model->custom : NULL};
  Require(model->channel->comm, penalty->lp == 0 || penalty->p > 1, "-lp needs its power, -p P");
  Require(model->channel->comm, penalty->l1 == 0 || !penalty->custom,
          "a separable term of your own takes the l1 term's place; add l1 to it instead");
  PetscCall(ReadOrFill(model, problem->lower, "lower", n, LOWER_BOUND, -INFINITY, &penalty->lower));
  PetscCall(ReadOrFill(model, problem->upper, "upper", n, UPPER_BOUND, INFINITY, &penalty->upper));
  Together(model->channel->comm, CheckBoundsOrder(model));
  return PETSC_SUCCESS;
}

static PetscErrorCode ClassifyBounds(Model *model) {
  Penalty *penalty = &model->penalty;
  enum { FINITE, INFINITE, NEGATIVE, KINDS };
  double some[KINDS] = {0};
  for (PetscInt j = 0; j < penalty->count; j++) {
    if (isfinite(penalty->lower[j]) || isfinite(penalty->upper[j])) some[FINITE] = 1;
    if (isinf(penalty->lower[j]) || isinf(penalty->upper[j])) some[INFINITE] = 1;
    if (penalty->lower[j] < 0) some[NEGATIVE] = 1;
  }
  PetscCall(ChannelMax(model->channel, some, KINDS));
  penalty->bounded = some[FINITE] > 0;
  model->boxed = some[INFINITE] == 0;
  model->nonnegative = some[NEGATIVE] == 0;
  return PETSC_SUCCESS;
}

static PetscErrorCode MeasureData(Model *model) {
  SCRATCH(pool);
  double *zero = NULL;
  PetscCall(ModelScratch(model, &pool, model->rows, &zero));
  const Rows rows = ModelRows(model, zero, 0, model->rows);
  double sums[3] = {Sum(model->rows, model->weight), Dot(model->rows, model->weight, model->b)};
  if (model->loss != &customLoss)
    sums[2] = model->loss->nonnegative ? sums[1] : model->loss->value(&rows);
  PetscCall(ChannelSum(model->channel, sums, 3));
  model->weightSum = sums[0];
  model->dataSum = sums[1];
  model->dataScale = sums[2];
  Require(model->channel->comm, isfinite(model->dataScale),
          "%s is so large that the loss overflows; rescale the data", model->dataName);
  return PETSC_SUCCESS;
}

/* A box gives a gap of the gradient times the distance to its walls. Where a wall is so far that
 * Ax would dwarf the data there, as with 1e20 for "none", that gap would outlast the solve. */
static PetscErrorCode DisregardFarBox(Model *model) {
  static const double far = 1e4;
  const Penalty *penalty = &model->penalty;
  double *squares = model->scratch[0];
  double widest = 0;
  if (!model->boxed || !model->builtIn || model->loss->nonnegative) return PETSC_SUCCESS;
  PetscCall(ModelColumnSquares(model, model->weight, squares));
  for (PetscInt j = 0; j < model->columns; j++)
    widest = fmax(widest, sqrt(squares[j]) * (penalty->upper[j] / 2 - penalty->lower[j] / 2));
  double data = WeightedSquares(model->rows, model->weight, model->b);
  PetscCall(ChannelMax(model->channel, &widest, 1));
  PetscCall(ChannelSum(model->channel, &data, 1));
  model->boxed = widest <= far * sqrt(data);
  return PETSC_SUCCESS;
}

static PetscErrorCode SetUpSmoothTerms(const Problem *problem, Vec x, Model *model) {
  const AbpgShape shape = problem->shape;
  Require(
      model->channel->comm, !shape.dimensions || ShapeSize(shape) == (double)model->globalColumns,
      "-shape has %.0f entries, but x has %" PetscInt_FMT, ShapeSize(shape), model->globalColumns);
  if (problem->tv > 0) {
    PetscCall(TotalVariationCreate(model, shape, problem->tv, problem->tvEpsilon,
                                   &model->smooth[model->smoothCount]));
    model->smoothCount++;
  }
  if (!problem->custom.smooth) return PETSC_SUCCESS;
  return CustomSmoothCreate(model, x, &model->smooth[model->smoothCount++]);
}

PetscErrorCode ModelCreate(Problem *problem, Vec x, Channel *channel, Model *model) {
  Custom *custom = &problem->custom;
  custom->failure = PETSC_SUCCESS;
  *model = (Model){.channel = channel,
                   .loss = custom->loss ? &customLoss : problem->loss,
                   .lossPower = problem->lossPower,
                   .custom = custom,
                   .builtIn = !custom->loss && !custom->smooth && !custom->prox};
  model->convex = model->loss->convex && !custom->smooth;
  PetscCall(SetUpOperator(problem, x, model));
  PetscCall(RequireSolverVectors(channel->comm, (double)model->rows, (double)model->columns));
  for (int k = 0; k < COUNT(model->scratch); k++) {
    PetscCall(ModelNew(model, model->columns, &model->scratch[k]));
  }
  PetscCall(SetUpRows(problem, model));
  PetscCall(SetUpPenalty(problem, model));
  PetscCall(SetUpSmoothTerms(problem, x, model));
  if (model->loss->prepare) PetscCall(model->loss->prepare(model));
  PetscCall(ClassifyBounds(model));
  if (problem->l1 + problem->l2 + problem->lp == 0) PetscCall(DisregardFarBox(model));
  return MeasureData(model);
}

PetscErrorCode ModelDestroy(Model *model) {
  for (int k = 0; k < COUNT(model->smooth); k++) {
    if (model->smooth[k]) PetscCall(model->smooth[k]->destroy(model->smooth[k]));
  }
  PoolFree(&model->pool);
  PetscCall(OperatorRelease(&model->op));
  return MatDestroy(&model->emptyMatrix);
}

PetscErrorCode ModelDefaultStart(Model *model, double *x) {
  FillReals(x, 0, model->columns);
  if (model->loss->start) PetscCall(model->loss->start(model, x));
  PenaltyClip(&model->penalty, x);
  return PETSC_SUCCESS;
}
