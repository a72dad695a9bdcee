/* From the user's Problem to a Model, with every check of the data. */
#include "base/capacity.h"
#include "base/shape.h"
#include "base/simd.h"
#include "objective/partitioning.h"
#include "objective/rows.h"
#include "operator/stored/sparse.h"
#include "operator/vector.h"

static PetscErrorCode ReadOrFill(Vec from, const char *role, PetscLayout layout, Values values,
                                 double absent, double *to) {
  if (from) return ReadChecked(from, role, layout, values, NULL, to);
  FillReals(to, absent, layout->n);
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

/* A kept set-up may outlive the Vec. */
static PetscErrorCode NameData(const Problem *problem, Model *model) {
  const char *name = NULL;
  PetscCall(NameOf(problem->loss.data, "b", &name));
  if (model->fit.dataName && !strcmp(name, model->fit.dataName)) return PETSC_SUCCESS;
  return PoolCopyTextAll(model->channel->comm, model->pool, name, &model->fit.dataName);
}

/* Stored entries, and the project's own operators, have their own. */
static PetscErrorCode ReadColumnNorms(const Problem *problem, const Model *model) {
  Operator *A = model->op;
  Operator *own = NULL;
  if (!problem->columnNorms || !problem->loss.K || OperatorHasEntries(A)) return PETSC_SUCCESS;
  PetscCall(OperatorOfMat(problem->loss.K, &own));
  if (own) return PETSC_SUCCESS;
  PetscCall(OperatorNew(A, A->columns, &A->columnNorms));
  return ReadChecked(problem->columnNorms, "the column norms", A->columnLayout, NONNEGATIVE, NULL,
                     A->columnNorms);
}

static PetscErrorCode SetUpOperator(const Problem *problem, Vec x, Model *model) {
  MPI_Comm comm = model->channel->comm;
  if (problem->custom.smooth && !problem->loss.K && !problem->loss.data) {
    PetscCall(CreateEmptyMatrix(comm, x, &model->emptyMatrix));
  } else {
    Require(comm, problem->loss.K && problem->loss.data, "the problem needs a matrix A and data b");
    PetscCall(NameOf(problem->loss.K, "A", &model->fit.matrixName));
    PetscCall(NameData(problem, model));
  }
  PetscCall(OperatorAcquire(problem->loss.K ? problem->loss.K : model->emptyMatrix,
                            &model->coordinates.user));
  model->fit.op = model->op = model->coordinates.given = model->coordinates.user;
  model->rows = model->op->rows;
  PetscCall(RequireSolverVectors(comm, (double)model->rows, (double)model->op->columns));
  return ReadColumnNorms(problem, model);
}

static PetscErrorCode SetUpLoss(const Problem *problem, Model *model) {
  MPI_Comm comm = model->channel->comm;
  const Custom *own = &problem->custom;
  model->fit.width = WidthOf(model->op->rowLayout);
  PetscCall(TermCompleteFunction(comm, &problem->loss, model->fit.width, &model->loss));
  model->analytic = !problem->loss.callbacks.loss && !own->smooth && !own->prox && !own->blockProx;
  model->convex = model->loss.convex && !own->smooth;
  Require(comm, WidthOf(model->op->columnLayout) == 1 || (!problem->lower && !problem->upper),
          "complex numbers have no order, so x can have no bounds; -real keeps x real");
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadRows(const Model *model, Vec from, const char *role, Values values,
                               double **to) {
  PetscCall(ModelNew(model, model->rows, to));
  return from ? ReadChecked(from, role, model->op->rowLayout, values, model->fit.weight, *to)
              : PETSC_SUCCESS;
}

static PetscErrorCode SetUpRows(const Problem *problem, Model *model) {
  PetscCall(ModelNew(model, model->rows, &model->fit.weight));
  PetscCall(ReadOrFill(problem->loss.weights, "weights", model->op->rowLayout, NONNEGATIVE, 1,
                       model->fit.weight));
  PetscCall(FitCheckMissing(&model->fit));
  PetscCall(ReadRows(model, problem->loss.data, "b", ANY_FINITE, &model->fit.b));
  Require(model->channel->comm, !problem->background || model->loss.takesBackground,
          "-background goes with -loss poisson, not with %s; any loss takes an -offset",
          FunctionLossName(&model->loss));
  if (problem->background)
    PetscCall(
        ReadRows(model, problem->background, "background", NONNEGATIVE, &model->fit.background));
  return FitReadErrors(&model->fit, &problem->loss, LayoutOrder(model->op->rowLayout));
}

static PetscErrorCode ReadOrigin(const Problem *problem, Vec reference, Model *model) {
  Label option = {"-reference"};
  for (int k = 0; k < problem->termCount; k++) {
    if (problem->terms[k].reference == reference)
      option = TermLabel(&problem->terms[k], "reference");
  }
  PetscCall(ModelNew(model, model->op->columns, &model->coordinates.origin));
  return ReadInOrder(reference, option.text, LayoutOrder(model->op->columnLayout), ANY_FINITE, NULL,
                     model->coordinates.origin);
}

static PetscErrorCode SetUpCoordinates(const Problem *problem, const Placement *placement,
                                       Model *model) {
  MPI_Comm comm = model->channel->comm;
  PetscLayout layout = model->op->columnLayout;
  /* Centred columns would not be nonnegative. */
  const Standardisation how = {problem->standardize, problem->intercept,
                               problem->intercept && !model->loss.nonnegative};
  Require(comm, !model->emptyMatrix || !(how.scaled || how.intercept),
          "an intercept and standardised columns need a matrix A");
  Require(comm,
          !problem->shape.dimensions ||
              ShapeSize(problem->shape) * WidthOf(layout) == (double)layout->N,
          "-shape has %.0f entries, but x has %" PetscInt_FMT, ShapeSize(problem->shape),
          layout->N / WidthOf(layout));
  SCRATCH(pool);
  double *labels = NULL;
  if (placement->groups) {
    const char *name = NULL;
    PetscCall(ModelScratch(model, &pool, layout->n, &labels));
    PetscCall(NameOf(placement->groups, "groups", &name));
    PetscCall(ReadInOrder(placement->groups, name, LayoutOrder(layout), INTEGER, NULL, labels));
  }
  if (placement->reference) PetscCall(ReadOrigin(problem, placement->reference, model));
  PetscCall(CoordinatesWrap(&model->coordinates, model->fit.weight, how, labels, model->pool));
  model->fit.op = model->op = CoordinatesOperator(&model->coordinates);
  model->penalty.count = model->columns = model->op->columns;
  return PETSC_SUCCESS;
}

static PetscErrorCode CheckBounds(const Coordinates *c) {
  const Standardised *s = (const Standardised *)c->standardised;
  for (PetscInt j = 0; j < c->given->columns; j++) {
    const PetscInt entry = LayoutPlace(c->given->columnLayout, j) + 1;
    RequireHere(Nth(c->lower, j) <= Nth(c->upper, j),
                "the lower bound %g is above the upper bound %g at entry %" PetscInt_FMT
                " (counting from 1)",
                Nth(c->lower, j), Nth(c->upper, j), entry);
    RequireHere(!s || s->sigma[j] > 0 || (Nth(c->lower, j) <= 0 && Nth(c->upper, j) >= 0),
                "column %" PetscInt_FMT " (counting from 1) is constant, so -standardize makes its "
                "entry 0, which its bounds exclude",
                entry);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode SetUpCancellation(Model *model) {
  const Standardised *s = (const Standardised *)model->coordinates.standardised;
  if (model->op->traits.cancellation == 1) return PETSC_SUCCESS;
  PetscCall(ModelNew(model, model->columns, &model->cancellation));
  return CoordinatesImport(&model->coordinates, s->cancellation, false, 1, model->cancellation);
}

/* Replaces the user's bound by the solver's. */
static PetscErrorCode ImportBound(Model *model, double intercept, PerEntry **bound) {
  const double *given = (*bound)->values;
  if (CoordinatesAreGiven(&model->coordinates)) return PETSC_SUCCESS;
  PetscCall(PerEntryCreate(model->channel->comm, model->pool, model->columns, bound));
  return CoordinatesImport(&model->coordinates, given, true, intercept, (*bound)->values);
}

static PetscErrorCode SetUpBounds(const Problem *problem, Model *model) {
  MPI_Comm comm = model->channel->comm;
  Coordinates *c = &model->coordinates;
  PetscLayout layout = c->given->columnLayout;
  Penalty *g = &model->penalty;
  PetscCall(PerEntryCreate(comm, model->pool, layout->n, &g->lower));
  PetscCall(PerEntryCreate(comm, model->pool, layout->n, &g->upper));
  PetscCall(ReadOrFill(problem->lower, "lower", layout, LOWER_BOUND, -INFINITY, g->lower->values));
  PetscCall(ReadOrFill(problem->upper, "upper", layout, UPPER_BOUND, INFINITY, g->upper->values));
  c->lower = g->lower;
  c->upper = g->upper;
  Together(comm, CheckBounds(c));
  PetscCall(ImportBound(model, -INFINITY, &g->lower));
  PetscCall(ImportBound(model, INFINITY, &g->upper));
  model->fit.lower = g->lower;
  model->fit.upper = g->upper;
  return PETSC_SUCCESS;
}

static PetscErrorCode ClassifyBounds(Model *model) {
  Penalty *penalty = &model->penalty;
  enum { FINITE, INFINITE, NEGATIVE, KINDS };
  double some[KINDS] = {0};
  for (PetscInt j = 0; j < penalty->count; j++) {
    if (isfinite(Nth(penalty->lower, j)) || isfinite(Nth(penalty->upper, j))) some[FINITE] = 1;
    if (j < ModelCoefficients(model) && isinf(Nth(penalty->upper, j) - Nth(penalty->lower, j)))
      some[INFINITE] = 1;
    if (Nth(penalty->lower, j) < 0) some[NEGATIVE] = 1;
  }
  PetscCall(ChannelMax(model->channel, some, KINDS));
  penalty->bounded = some[FINITE] > 0;
  model->boxed = some[INFINITE] == 0;
  model->nonnegative = some[NEGATIVE] == 0;
  return PETSC_SUCCESS;
}

/* `z` gets a constant plus the shift, which may be NULL. */
static PetscErrorCode MisfitAt(const Model *model, double constant, double factor,
                               const double *shift, double *z, double *misfit) {
  FillReals(z, constant, model->rows);
  if (shift) AddScaled(model->rows, z, factor, shift, z);
  *misfit = ModelMisfit(model, z);
  return ChannelSum(model->channel, misfit, 1);
}

static double BestConstant(const Model *model, double sum) {
  const Fit *fit = &model->fit;
  if (!CoordinatesHaveIntercept(&model->coordinates) || !fit->function->constantFit ||
      fit->width == 2)
    return 0;
  return fit->function->constantFit(fit->weightSum > 0 ? sum / fit->weightSum : 0);
}

/* The loss at the best constant, with `factor` times the shift in z. Where b is a constant,
 * rounding is all that the intercept leaves. */
static PetscErrorCode ScaleAt(const Model *model, double constant, double factor,
                              const double *shift, double *z, double *scale) {
  double atZero = 0;
  PetscCall(MisfitAt(model, 0, factor, shift, z, &atZero));
  PetscCall(MisfitAt(model, constant, factor, shift, z, scale));
  *scale = fmax(*scale, 1e-14 * atZero);
  return PETSC_SUCCESS;
}

/* The intercept starts where it makes up for the largest offset, so that an exponential is tame. */
static PetscErrorCode AllowForOffset(Model *model) {
  double largest = -INFINITY;
  for (PetscInt i = 0; i < model->rows; i++) {
    if (model->fit.weight[i] > 0) largest = Larger(largest, model->fit.background[i]);
  }
  PetscCall(ChannelMax(model->channel, &largest, 1));
  if (isfinite(largest) && CoordinatesHaveIntercept(&model->coordinates))
    model->constant -= largest;
  return PETSC_SUCCESS;
}

/* An offset or a far origin can make the loss at the start anything. The scale of the tolerances is
 * no more than the loss without them. */
static PetscErrorCode MeasureData(Model *model) {
  Fit *fit = &model->fit;
  SCRATCH(pool);
  double *z = NULL;
  PetscCall(ModelScratch(model, &pool, model->rows, &z));
  fit->scale = fit->function->nonnegative ? fit->dataSum : 0;
  model->constant = BestConstant(model, fit->dataSum);
  if (!fit->parameters.callbacks->loss && !fit->function->nonnegative) {
    const double *moved = fit->function->ofResidual ? fit->moved : NULL;
    double sum = Dot(model->rows, fit->weight, fit->givenB);
    double unshifted = INFINITY;
    if (fit->background) PetscCall(AllowForOffset(model));
    PetscCall(ScaleAt(model, model->constant, 1, fit->background, z, &fit->scale));
    if (moved || fit->background) {
      PetscCall(ChannelSum(model->channel, &sum, 1));
      PetscCall(ScaleAt(model, BestConstant(model, sum), -1, moved, z, &unshifted));
    }
    fit->scale = Smaller(unshifted, fit->scale);
  }
  Require(model->channel->comm, isfinite(fit->scale),
          "%s is so large that the loss overflows; rescale the data", fit->dataName);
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
  if (!model->boxed || !model->analytic || penalty->acts || model->fit.function->nonnegative)
    return PETSC_SUCCESS;
  PetscCall(ModelScratch(model, &pool, model->columns, &squares));
  PetscCall(OperatorColumnSquares(model->op, model->channel, model->fit.weight, squares));
  for (PetscInt j = 0; j < ModelCoefficients(model); j++)
    widest =
        fmax(widest, sqrt(squares[j]) * (Nth(penalty->upper, j) / 2 - Nth(penalty->lower, j) / 2));
  double data = WeightedSquares(model->rows, model->fit.weight, model->fit.b);
  PetscCall(ChannelMax(model->channel, &widest, 1));
  PetscCall(ChannelSum(model->channel, &data, 1));
  model->boxed = widest <= far * sqrt(data);
  return PETSC_SUCCESS;
}

/* A loss may tighten the bounds, so all losses come before the terms that depend on those. */
static PetscErrorCode SetUpTerms(const Problem *problem, Placement *placement, Vec x,
                                 Model *model) {
  const Coordinates *c = &model->coordinates;
  PetscLayout layout = c->given->columnLayout;
  SCRATCH(pool);
  Setting setting = {problem,
                     model,
                     {model->channel, model->pool, layout, x, .width = WidthOf(layout),
                      problem->shape, model->custom},
                     placement->reference};
  if (c->origin) PetscCall(ModelScratch(model, &pool, model->columns, &setting.origin));
  if (c->origin) PetscCall(CoordinatesImport(c, c->origin, false, 0, setting.origin));
  PetscCall(PlacementSetFactors(&setting, placement));
  PetscCall(PlacementAddMapped(&setting, placement));
  if (model->loss.prepare) PetscCall(model->loss.prepare(&model->fit));
  PetscCall(FitFinish(&model->fit, setting.origin, true));
  PetscCall(ClassifyBounds(model));
  return PlacementAddOthers(&setting, placement);
}

PetscErrorCode ModelCreate(Problem *problem, Vec x, Channel *channel, Pool *pool, Model *model) {
  Placement placement;
  problem->custom.failure = PETSC_SUCCESS;
  problem->loss.callbacks.owner = &problem->custom;
  for (int k = 0; k < problem->termCount; k++) problem->terms[k].callbacks.owner = &problem->custom;
  *model = (Model){.pool = pool,
                   .channel = channel,
                   .coordinates = {channel},
                   .custom = &problem->custom,
                   .fit = {&model->loss, .channel = channel, .pool = pool,
                           .parameters = TermParameters(&problem->loss)}};
  PetscCall(SetUpOperator(problem, x, model));
  PetscCall(SetUpLoss(problem, model));
  PetscCall(PlacementChoose(problem, model, &placement));
  PetscCall(PartitionIfUseful(problem, &placement, model));
  PetscCall(SetUpRows(problem, model));
  PetscCall(SetUpCoordinates(problem, &placement, model));
  PetscCall(SetUpBounds(problem, model));
  PetscCall(SetUpCancellation(model));
  PetscCall(SetUpTerms(problem, &placement, x, model));
  PetscCall(DisregardFarBox(model));
  return MeasureData(model);
}

/* What the offset and the origin took from the old b, they take from the new one. */
PetscErrorCode ModelReloadData(const Problem *problem, Model *model) {
  Fit *fit = &model->fit;
  PetscLayout rows = model->op->rowLayout;
  SCRATCH(pool);
  double *offset = NULL;
  PetscCall(NameData(problem, model));
  PetscCall(ReadChecked(problem->loss.data, "b", rows, ANY_FINITE, fit->weight, fit->givenB));
  if (problem->loss.offset && model->loss.ofResidual) {
    PetscCall(ModelScratch(model, &pool, rows->n, &offset));
    PetscCall(ReadInOrder(problem->loss.offset, "-offset", LayoutOrder(rows), ANY_FINITE,
                          fit->weight, offset));
    AddScaled(rows->n, fit->givenB, -1, offset, fit->givenB);
  }
  if (fit->b != fit->givenB) AddScaled(rows->n, fit->givenB, -1, fit->moved, fit->b);
  PetscCall(FitMeasure(fit));
  return MeasureData(model);
}

PetscErrorCode ModelDestroy(Model *model) {
  PetscCall(PenaltyDestroy(&model->penalty));
  PetscCall(CoordinatesDestroy(&model->coordinates));
  return MatDestroy(&model->emptyMatrix);
}

const Fit *ModelStartingFit(const Model *model) {
  const Fit *fit = &model->fit;
  for (int k = 0; !fit->function->start && k < model->penalty.coupledCount; k++) {
    if (model->penalty.coupled[k]->fit) fit = model->penalty.coupled[k]->fit;
  }
  return fit;
}

PetscErrorCode ModelDefaultStart(const Model *model, double *x) {
  FillReals(x, 0, model->columns);
  if (CoordinatesInterceptCount(&model->coordinates)) x[model->columns - 1] = model->constant;
  const Fit *fit = ModelStartingFit(model);
  if (fit->function->start) PetscCall(fit->function->start(fit, x));
  PenaltyClip(&model->penalty, x);
  return PETSC_SUCCESS;
}
