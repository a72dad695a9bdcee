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

static PetscErrorCode ReadChecked(const Model *model, Vec from, const char *role, PetscInt count,
                                  Range range, const double *weights, double *to) {
  const char *name = NULL;
  PetscCall(NameOf(from, role, &name));
  Together(model->channel->comm, CopyChecked(from, name, count, range, weights, to));
  return PETSC_SUCCESS;
}

PetscErrorCode ModelReadUnknowns(const Model *model, Vec from, const char *what, double *to) {
  return ReadChecked(model, from, what, model->columns, ANY_FINITE, NULL, to);
}

static PetscErrorCode ReadOrFill(const Model *model, Vec from, const char *role, PetscInt count,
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
    PetscCall(NameOf(problem->A, "A", &model->fit.matrixName));
    PetscCall(NameOf(problem->b, "b", &model->fit.dataName));
  }
  PetscCall(OperatorAcquire(problem->A ? problem->A : model->emptyMatrix, &model->op));
  model->fit.op = model->op;
  model->rows = model->op->rows;
  model->columns = model->op->columns;
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadRows(const Model *model, Vec from, const char *role, Range range,
                               double **to) {
  PetscCall(ModelNew(model, model->rows, to));
  return from ? ReadChecked(model, from, role, model->rows, range, model->fit.weight, *to)
              : PETSC_SUCCESS;
}

static PetscErrorCode CheckMissingEntries(const Model *model) {
  const PetscInt *missing = model->op->missing;
  for (PetscInt i = 0; missing && i < model->rows; i++) {
    RequireHere(!missing[i] || model->fit.weight[i] == 0,
                "%s: a missing value, NaN or Inf at row %" PetscInt_FMT ", column %" PetscInt_FMT
                " (counting from 1), in a row whose weight is not 0",
                model->fit.matrixName, model->op->rowLayout->rstart + i + 1, missing[i]);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode SetUpRows(const Problem *problem, Model *model) {
  PetscCall(ReadOrFill(model, problem->weights, "weights", model->rows, NONNEGATIVE, 1,
                       &model->fit.weight));
  Together(model->channel->comm, CheckMissingEntries(model));
  PetscCall(ReadRows(model, problem->b, "b", ANY_FINITE, &model->fit.b));
  if (!problem->background) return PETSC_SUCCESS;
  Require(model->channel->comm, model->fit.loss->takesBackground,
          "-background goes with -loss poisson, not with %s", model->fit.loss->name);
  return ReadRows(model, problem->background, "background", NONNEGATIVE, &model->fit.background);
}

static PetscErrorCode CheckBoundsOrder(const Model *model) {
  const Penalty *penalty = &model->penalty;
  for (PetscInt j = 0; j < penalty->count; j++) {
    RequireHere(penalty->lower[j] <= penalty->upper[j],
                "the lower bound %g is above the upper bound %g at entry %" PetscInt_FMT
                " (counting from 1)",
                penalty->lower[j], penalty->upper[j], model->op->columnLayout->rstart + j + 1);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode SetUpBounds(const Problem *problem, Model *model) {
  const PetscInt n = model->columns;
  Penalty *penalty = &model->penalty;
  penalty->count = n;
  PetscCall(ReadOrFill(model, problem->lower, "lower", n, LOWER_BOUND, -INFINITY, &penalty->lower));
  PetscCall(ReadOrFill(model, problem->upper, "upper", n, UPPER_BOUND, INFINITY, &penalty->upper));
  PetscCall(ReadOrFill(model, NULL, "factors", n, NONNEGATIVE, 1, &penalty->factor));
  model->fit.lower = penalty->lower;
  model->fit.upper = penalty->upper;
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
  double sums[3] = {Sum(model->rows, model->fit.weight),
                    Dot(model->rows, model->fit.weight, model->fit.b)};
  if (!model->fit.custom->loss)
    sums[2] = model->fit.loss->nonnegative ? sums[1] : ModelMisfit(model, zero);
  PetscCall(ChannelSum(model->channel, sums, 3));
  model->fit.weightSum = sums[0];
  model->fit.dataSum = sums[1];
  model->fit.scale = sums[2];
  Require(model->channel->comm, isfinite(model->fit.scale),
          "%s is so large that the loss overflows; rescale the data", model->fit.dataName);
  return PETSC_SUCCESS;
}

/* A box gives a gap of the gradient times the distance to its walls. Where a wall is so far that
 * Ax would dwarf the data there, as with 1e20 for "none", that gap would outlast the solve. */
static PetscErrorCode DisregardFarBox(Model *model) {
  static const double far = 1e4;
  const Penalty *penalty = &model->penalty;
  SCRATCH(pool);
  double *squares = NULL;
  double widest = 0;
  if (!model->boxed || !model->builtIn || !penalty->leavesFree || model->fit.loss->nonnegative)
    return PETSC_SUCCESS;
  PetscCall(ModelScratch(model, &pool, model->columns, &squares));
  PetscCall(OperatorColumnSquares(model->op, model->channel, model->fit.weight, squares));
  for (PetscInt j = 0; j < model->columns; j++)
    widest = fmax(widest, sqrt(squares[j]) * (penalty->upper[j] / 2 - penalty->lower[j] / 2));
  double data = WeightedSquares(model->rows, model->fit.weight, model->fit.b);
  PetscCall(ChannelMax(model->channel, &widest, 1));
  PetscCall(ChannelSum(model->channel, &data, 1));
  model->boxed = widest <= far * sqrt(data);
  return PETSC_SUCCESS;
}

static PetscErrorCode SetUpTerms(Problem *problem, Vec x, Model *model) {
  PetscLayout layout = model->op->columnLayout;
  Require(model->channel->comm,
          !problem->shape.dimensions || ShapeSize(problem->shape) == (double)layout->N,
          "-shape has %.0f entries, but x has %" PetscInt_FMT, ShapeSize(problem->shape),
          layout->N);
  return PenaltySetUp(&model->penalty, problem->penalties,
                      (TermInput){model->channel, model->pool, layout, x, .p = problem->p,
                                  .tvEpsilon = problem->tvEpsilon, .shape = problem->shape,
                                  .custom = &problem->custom});
}

PetscErrorCode ModelCreate(Problem *problem, Vec x, Channel *channel, Pool *pool, Model *model) {
  Custom *custom = &problem->custom;
  const Loss *loss = custom->loss ? &customLoss : problem->loss;
  custom->failure = PETSC_SUCCESS;
  *model = (Model){.pool = pool,
                   .channel = channel,
                   .fit = {loss, .channel = channel, .pool = pool, .power = problem->lossPower,
                           .custom = custom},
                   .builtIn = !custom->loss && !custom->smooth && !custom->prox,
                   .convex = loss->convex && !custom->smooth};
  Require(channel->comm, !loss->takesPower || problem->lossPower > 1,
          "the %s loss needs its power, -loss_p P", loss->name);
  PetscCall(SetUpOperator(problem, x, model));
  PetscCall(RequireSolverVectors(channel->comm, (double)model->rows, (double)model->columns));
  PetscCall(SetUpRows(problem, model));
  PetscCall(SetUpBounds(problem, model));
  if (loss->prepare) PetscCall(loss->prepare(&model->fit));
  PetscCall(ClassifyBounds(model));
  PetscCall(SetUpTerms(problem, x, model));
  PetscCall(DisregardFarBox(model));
  return MeasureData(model);
}

PetscErrorCode ModelDestroy(Model *model) {
  PetscCall(PenaltyDestroy(&model->penalty));
  PetscCall(OperatorRelease(&model->op));
  return MatDestroy(&model->emptyMatrix);
}

PetscErrorCode ModelDefaultStart(const Model *model, double *x) {
  FillReals(x, 0, model->columns);
  if (model->fit.loss->start) PetscCall(model->fit.loss->start(&model->fit, x));
  PenaltyClip(&model->penalty, x);
  return PETSC_SUCCESS;
}
