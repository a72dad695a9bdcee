/* From the user's Problem to a Model, with every check of the data. */
#include "base/capacity.h"
#include "base/shape.h"
#include "base/simd.h"
#include "objective/checked.h"
#include "objective/model.h"
#include "operator/stored/sparse.h"
#include "operator/vector.h"

static PetscErrorCode ReadOrFill(const Model *model, Vec from, const char *role, PetscLayout layout,
                                 Values values, double absent, double **to) {
  PetscCall(ModelNew(model, layout->n, to));
  if (from) return ReadChecked(from, role, layout, values, NULL, *to);
  FillReals(*to, absent, layout->n);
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
  PetscCall(
      OperatorAcquire(problem->A ? problem->A : model->emptyMatrix, &model->coordinates.given));
  model->op = model->coordinates.given;
  model->rows = model->op->rows;
  return RequireSolverVectors(comm, (double)model->rows, (double)model->op->columns);
}

static PetscErrorCode SetUpPairs(const Problem *problem, Model *model) {
  MPI_Comm comm = model->channel->comm;
  const Loss *loss = model->fit.loss;
  model->fit.width = WidthOf(model->op->rowLayout);
  if (model->fit.width == 1) return PETSC_SUCCESS;
  Require(comm, loss->onPairs || problem->custom.loss,
          "the %s loss is for %s, and has no meaning for a complex Ax; use ls, lp or phase",
          loss->name, loss->labels ? "two labels" : "numbers above 0");
  Require(comm,
          WidthOf(model->op->columnLayout) == 1 || problem->holds ||
              (!problem->lower && !problem->upper),
          "complex numbers have no order, so x can have no bounds; -real keeps x real");
  Require(comm, !problem->intercept && !problem->standardize,
          "-intercept and -standardize are for real data, not complex");
  if (loss->onPairs) model->fit.loss = loss->onPairs;
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadRows(const Model *model, Vec from, const char *role, Values values,
                               double **to) {
  PetscCall(ModelNew(model, model->rows, to));
  return from ? ReadChecked(from, role, model->op->rowLayout, values, model->fit.weight, *to)
              : PETSC_SUCCESS;
}

static PetscErrorCode CheckMissingEntries(const Model *model) {
  const PetscInt *missing = model->op->missing;
  for (PetscInt i = 0; missing && i < model->rows; i++) {
    RequireHere(!missing[i] || model->fit.weight[i] == 0,
                "%s: a missing value, NaN or Inf at row %" PetscInt_FMT ", column %" PetscInt_FMT
                " (counting from 1), in a row whose weight is not 0",
                model->fit.matrixName, (model->op->rowLayout->rstart + i) / model->fit.width + 1,
                missing[i]);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode SetUpRows(const Problem *problem, Model *model) {
  PetscCall(ReadOrFill(model, problem->weights, "weights", model->op->rowLayout, NONNEGATIVE, 1,
                       &model->fit.weight));
  Together(model->channel->comm, CheckMissingEntries(model));
  PetscCall(ReadRows(model, problem->b, "b", ANY_FINITE, &model->fit.b));
  if (!problem->background) return PETSC_SUCCESS;
  Require(model->channel->comm, model->fit.loss->takesBackground,
          "-background goes with -loss poisson, not with %s", model->fit.loss->name);
  return ReadRows(model, problem->background, "background", NONNEGATIVE, &model->fit.background);
}

static PetscErrorCode SetUpCoordinates(const Problem *problem, Model *model) {
  MPI_Comm comm = model->channel->comm;
  PetscLayout layout = model->op->columnLayout;
  const TermKind *blocked = PenaltyOnBlocks(problem->penalties, &problem->custom);
  /* Centred columns would not be nonnegative. */
  const Standardisation how = {problem->standardize, problem->intercept,
                               problem->intercept && !model->fit.loss->nonnegative};
  Require(comm, !blocked || problem->groups, "the %s term needs the groups, -groups FILE",
          blocked->name);
  Require(comm, !model->emptyMatrix || !(how.scaled || how.intercept),
          "an intercept and standardised columns need a matrix A");
  VEC(groups);
  if (blocked) {
    SCRATCH(pool);
    double *labels = NULL;
    PetscCall(ModelScratch(model, &pool, layout->n, &labels));
    PetscCall(ReadChecked(problem->groups, "groups", layout, INTEGER, NULL, labels));
    PetscCall(VecCreateLike(comm, layout, &groups));
    PetscCall(WriteVec(labels, groups));
  }
  PetscCall(CoordinatesWrap(&model->coordinates, model->fit.weight, how, groups));
  model->fit.op = model->op = CoordinatesOperator(&model->coordinates);
  model->penalty.count = model->columns = model->op->columns;
  return PETSC_SUCCESS;
}

static PetscErrorCode CheckBounds(const Coordinates *c) {
  const Standardised *s = (const Standardised *)c->standardised;
  for (PetscInt j = 0; j < c->given->columns; j++) {
    const PetscInt entry = c->given->columnLayout->rstart + j + 1;
    RequireHere(c->lower[j] <= c->upper[j],
                "the lower bound %g is above the upper bound %g at entry %" PetscInt_FMT
                " (counting from 1)",
                c->lower[j], c->upper[j], entry);
    RequireHere(!s || s->sigma[j] > 0 || (c->lower[j] <= 0 && c->upper[j] >= 0),
                "column %" PetscInt_FMT " (counting from 1) is constant, so -standardize makes its "
                "entry 0, which its bounds exclude",
                entry);
  }
  return PETSC_SUCCESS;
}

/* Replaces the user's values by the solver's. */
static PetscErrorCode Import(Model *model, bool scaled, double intercept, double **values) {
  const double *given = *values;
  if (CoordinatesAreGiven(&model->coordinates)) return PETSC_SUCCESS;
  PetscCall(ModelNew(model, model->columns, values));
  return CoordinatesImport(&model->coordinates, given, scaled, intercept, *values);
}

static PetscErrorCode SetUpCancellation(Model *model) {
  if (model->op->traits.cancellation == 1) return PETSC_SUCCESS;
  model->cancellation = ((const Standardised *)model->coordinates.standardised)->cancellation;
  return Import(model, false, 1, &model->cancellation);
}

static PetscErrorCode SetUpColumns(const Problem *problem, Model *model) {
  Coordinates *c = &model->coordinates;
  PetscLayout layout = c->given->columnLayout;
  Penalty *g = &model->penalty;
  PetscCall(ReadOrFill(model, problem->lower, "lower", layout, LOWER_BOUND, -INFINITY, &g->lower));
  PetscCall(ReadOrFill(model, problem->upper, "upper", layout, UPPER_BOUND, INFINITY, &g->upper));
  PetscCall(ReadOrFill(model, problem->factors, "the penalty factors", layout, NONNEGATIVE, 1,
                       &g->factor));
  c->lower = g->lower;
  c->upper = g->upper;
  Together(model->channel->comm, CheckBounds(c));
  PetscCall(Import(model, true, -INFINITY, &g->lower));
  PetscCall(Import(model, true, INFINITY, &g->upper));
  model->fit.lower = g->lower;
  model->fit.upper = g->upper;
  return Import(model, false, 0, &g->factor);
}

static PetscErrorCode ClassifyBounds(Model *model) {
  Penalty *penalty = &model->penalty;
  enum { FINITE, INFINITE, NEGATIVE, KINDS };
  double some[KINDS] = {0};
  for (PetscInt j = 0; j < penalty->count; j++) {
    if (isfinite(penalty->lower[j]) || isfinite(penalty->upper[j])) some[FINITE] = 1;
    if (j < ModelCoefficients(model) && isinf(penalty->upper[j] - penalty->lower[j]))
      some[INFINITE] = 1;
    if (penalty->lower[j] < 0) some[NEGATIVE] = 1;
  }
  PetscCall(ChannelMax(model->channel, some, KINDS));
  penalty->bounded = some[FINITE] > 0;
  model->boxed = some[INFINITE] == 0;
  model->nonnegative = some[NEGATIVE] == 0;
  return PETSC_SUCCESS;
}

static double BestConstant(const Model *model) {
  const Fit *fit = &model->fit;
  const double mean = fit->weightSum > 0 ? fit->dataSum / fit->weightSum : 0;
  if (!CoordinatesHaveIntercept(&model->coordinates) || !fit->loss->constantFit) return 0;
  return fit->loss->constantFit(mean);
}

static PetscErrorCode MeasureData(Model *model) {
  Fit *fit = &model->fit;
  SCRATCH(pool);
  double *z = NULL;
  PetscCall(ModelScratch(model, &pool, model->rows, &z));
  double sums[2] = {Sum(model->rows, fit->weight), Dot(model->rows, fit->weight, fit->b)};
  PetscCall(ChannelSum(model->channel, sums, 2));
  fit->weightSum = sums[0];
  fit->dataSum = sums[1];
  fit->scale = fit->loss->nonnegative ? fit->dataSum : 0;
  model->constant = BestConstant(model);
  if (!fit->custom->loss && !fit->loss->nonnegative) {
    sums[0] = ModelMisfit(model, z);
    FillReals(z, model->constant, model->rows);
    sums[1] = ModelMisfit(model, z);
    PetscCall(ChannelSum(model->channel, sums, 2));
    /* Where b is a constant, rounding is all that the intercept leaves. */
    fit->scale = fmax(sums[1], 1e-14 * sums[0]);
  }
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
  if (!model->boxed || !model->builtIn || penalty->acts || model->fit.loss->nonnegative)
    return PETSC_SUCCESS;
  PetscCall(ModelScratch(model, &pool, model->columns, &squares));
  PetscCall(OperatorColumnSquares(model->op, model->channel, model->fit.weight, squares));
  for (PetscInt j = 0; j < ModelCoefficients(model); j++)
    widest = fmax(widest, sqrt(squares[j]) * (penalty->upper[j] / 2 - penalty->lower[j] / 2));
  double data = WeightedSquares(model->rows, model->fit.weight, model->fit.b);
  PetscCall(ChannelMax(model->channel, &widest, 1));
  PetscCall(ChannelSum(model->channel, &data, 1));
  model->boxed = widest <= far * sqrt(data);
  return PETSC_SUCCESS;
}

static PetscErrorCode SetUpTerms(Problem *problem, Vec x, Model *model) {
  PetscLayout layout = model->coordinates.given->columnLayout;
  const Reordered *sorted = (const Reordered *)model->coordinates.reordered;
  Require(model->channel->comm,
          !problem->shape.dimensions ||
              ShapeSize(problem->shape) * WidthOf(layout) == (double)layout->N,
          "-shape has %.0f entries, but x has %" PetscInt_FMT, ShapeSize(problem->shape),
          layout->N / WidthOf(layout));
  if (sorted) model->penalty.blocks = (Blocks){sorted->blocks, sorted->starts, sorted->labels};
  return PenaltySetUp(&model->penalty, problem->penalties,
                      (TermInput){model->channel, model->pool, layout, x, .width = WidthOf(layout),
                                  .p = problem->p, .tvEpsilon = problem->tvEpsilon,
                                  .shape = problem->shape, .custom = &problem->custom});
}

PetscErrorCode ModelCreate(Problem *problem, Vec x, Channel *channel, Pool *pool, Model *model) {
  Custom *custom = &problem->custom;
  const Loss *loss = custom->loss ? &customLoss : problem->loss;
  custom->failure = PETSC_SUCCESS;
  *model =
      (Model){.pool = pool,
              .channel = channel,
              .coordinates = {channel},
              .fit = {loss, .channel = channel, .pool = pool, .power = problem->lossPower,
                      .custom = custom},
              .builtIn = !custom->loss && !custom->smooth && !custom->prox && !custom->blockProx,
              .convex = loss->convex && !custom->smooth};
  Require(channel->comm, !loss->takesPower || problem->lossPower > 1,
          "the %s loss needs its power, -loss_p P", loss->name);
  PetscCall(SetUpOperator(problem, x, model));
  PetscCall(SetUpPairs(problem, model));
  PetscCall(SetUpRows(problem, model));
  PetscCall(SetUpCoordinates(problem, model));
  PetscCall(SetUpColumns(problem, model));
  PetscCall(SetUpCancellation(model));
  if (model->fit.loss->prepare) PetscCall(model->fit.loss->prepare(&model->fit));
  PetscCall(ClassifyBounds(model));
  PetscCall(SetUpTerms(problem, x, model));
  Require(
      channel->comm, !PenaltyCouplesProx(&model->penalty) || (model->convex && model->builtIn),
      "-tv_eps 0 is judged by a duality gap, so it needs a convex loss and none of your own terms");
  PetscCall(DisregardFarBox(model));
  return MeasureData(model);
}

PetscErrorCode ModelDestroy(Model *model) {
  PetscCall(PenaltyDestroy(&model->penalty));
  PetscCall(CoordinatesDestroy(&model->coordinates));
  return MatDestroy(&model->emptyMatrix);
}

PetscErrorCode ModelDefaultStart(const Model *model, double *x) {
  FillReals(x, 0, model->columns);
  if (CoordinatesHoldIntercept(&model->coordinates)) x[model->columns - 1] = model->constant;
  if (model->fit.loss->start) PetscCall(model->fit.loss->start(&model->fit, x));
  PenaltyClip(&model->penalty, x);
  return PETSC_SUCCESS;
}
