#include "certificate/newton.h"

#include "base/simd.h"
#include "operator/vector.h"

enum { MOST_REVISIONS = 100, CHANCES = 3, MOST_DROPS = 10 };

/* All of them together may take so many times the steps of one. */
static const double revisionsShare = 4;

/* A difference of gradients over this share of x has about as many right digits. */
static const double differenceShare = 1e-6;

typedef struct {
  Conjugate cg;
  Point *point;
  double *separable; /* those terms' curvature */
  double *step;      /* 1 / the diagonal */
  double *pull;      /* g's slope on F, which the solver's gradient includes */
  double *y;
  bool hasHessians; /* all coupled terms do */
  bool dropsRows;   /* those of curvature 0 have the slope 0 too */
  double fewest;    /* entries that a revision has changed */
  int chances;      /* that are left to change fewer */
  double reach;     /* the size of x in the diagonal's metric, or of a step that matters */
} Newton;

/* Where a coupled term has no Hessian, a difference of their gradients stands in. */
static PetscErrorCode AddDifference(Newton *newton, const double *direction, double *image) {
  const Model *model = newton->cg.model;
  const Penalty *penalty = &model->penalty;
  const Point *point = newton->point;
  const PetscInt n = model->columns;
  double squares = SquaresOver(n, direction, newton->step);
  PetscCall(ChannelSum(model->channel, &squares, 1));
  if (!(squares > 0)) return PETSC_SUCCESS;
  const double t = differenceShare * newton->reach / sqrt(squares);
  AddScaled(n, point->x, t, direction, newton->y);
  PenaltyClip(penalty, newton->y);
  for (PetscInt j = 0; j < n; j++)
    image[j] = t * image[j] - (point->coupled[j] - point->lossGradient[j]);
  for (int k = 0; k < penalty->coupledCount; k++) {
    CoupledTerm *coupled = penalty->coupled[k];
    PetscCall(coupled->base.kind->coupled->differentiate(coupled, newton->y, &(double){0}, image));
  }
  Scale(n, 1 / t, image, image);
  return PETSC_SUCCESS;
}

static PetscErrorCode AddCurvature(Conjugate *cg, const double *direction, double *image) {
  Newton *newton = (Newton *)cg;
  for (PetscInt j = 0; j < cg->model->columns; j++) image[j] += newton->separable[j] * direction[j];
  if (!newton->hasHessians) return AddDifference(newton, direction, image);
  for (int k = 0; k < cg->model->penalty.coupledCount; k++) {
    CoupledTerm *coupled = cg->model->penalty.coupled[k];
    PetscCall(CoupledDual(coupled)->addHessian(coupled, direction, image));
  }
  return PETSC_SUCCESS;
}

/* A user's g has no formula for its slope, and a norm on blocks has curvature of its own. */
static bool IsExact(const Penalty *penalty) {
  return !penalty->coupledCount && !penalty->blocks.starts &&
         penalty->g->kind->nonsmooth->addSubgradient;
}

static PetscErrorCode SetUp(Newton *newton, const Budget *budget, Pool *pool) {
  Conjugate *cg = &newton->cg;
  const Model *model = cg->model;
  const Penalty *penalty = &model->penalty;
  const PetscInt n = model->columns;
  double **arrays[] = {&newton->separable, &newton->step, &newton->pull};
  for (int k = 0; k < COUNT(arrays); k++) PetscCall(ModelScratch(model, pool, n, arrays[k]));
  PetscCall(ConjugateCreate(cg, (double)model->op->columnLayout->N, pool));
  CurvatureCoupledDiagonal(model, cg->curvature, 1, 0, n, newton->separable);
  CopyReals(newton->step, newton->separable, n);
  PenaltyAddCurvature(penalty, newton->point, newton->step);
  AddScaled(n, newton->step, -1, newton->separable, newton->separable);
  PenaltyAdmit(penalty, newton->step);
  double squares[2] = {WeightedSquares(n, newton->step, newton->point->x),
                       CurvatureRounding(model, cg->curvature, newton->point, cg->delta).slopes};
  Invert(n, 1, newton->step, newton->step);
  PetscCall(ChannelSum(model->channel, squares, 2));
  newton->reach = sqrt(fmax(squares[0], budget->enough));
  cg->slopeSquares = squares[1];
  cg->tolerance = IsExact(penalty) ? 0 : differenceShare;
  newton->hasHessians = true;
  for (int k = 0; k < penalty->coupledCount; k++)
    newton->hasHessians &= CoupledDual(penalty->coupled[k]) != NULL;
  for (int k = 0; newton->hasHessians && k < penalty->coupledCount; k++)
    PetscCall(CoupledDual(penalty->coupled[k])
                  ->linearise(penalty->coupled[k], 1, cg->image, &(double){0}));
  if (penalty->separableCount || penalty->coupledCount) cg->addCurvature = AddCurvature;
  return PETSC_SUCCESS;
}

/* The prox from x + delta says which entries are free, and g's slope on them. */
static void Classify(Newton *newton, double *slope, double *pull) {
  Conjugate *cg = &newton->cg;
  const Penalty *penalty = &cg->model->penalty;
  const PetscInt n = penalty->count;
  const Prox prox = {pull, cg->gradient, newton->step, newton->y};
  AddScaled(n, newton->point->x, 1, cg->delta, pull);
  AddScaled(n, cg->gradient, -1, newton->pull, cg->gradient);
  PenaltyProx(penalty, prox);
  PenaltyProxSlope(penalty, prox, slope);
  if (penalty->g->kind->nonsmooth->addSubgradient) {
    PenaltySubgradient(penalty, newton->y, pull);
    return;
  }
  for (PetscInt j = 0; j < n; j++)
    pull[j] = (pull[j] - newton->y[j]) / newton->step[j] - cg->gradient[j];
}

static void Adopt(Newton *newton, PetscInt j, double slope, double pull) {
  Conjugate *cg = &newton->cg;
  cg->scale[j] = slope > 0 ? newton->step[j] : 0;
  cg->delta[j] = newton->y[j] - newton->point->x[j];
  newton->pull[j] = slope > 0 ? pull : 0;
}

/* With `relaxed`, no free entry is held: the gain is then too large if anything, which is enough to
 * show that it is small. */
static bool IsMisplaced(const Newton *newton, bool relaxed, PetscInt j, double slope, double pull) {
  if (newton->cg.scale[j] == 0) return slope > 0;
  return !relaxed && (slope == 0 || pull * newton->pull[j] < 0);
}

/* Changing all misplaced entries at once can cycle. So once their count stops falling, only the
 * last is changed (Judice and Pires, 1994). */
static PetscErrorCode Revise(Newton *newton, bool relaxed, bool *settled) {
  Conjugate *cg = &newton->cg;
  const Model *model = cg->model;
  const PetscInt first = model->op->columnLayout->rstart;
  double *slope = cg->image;
  double *pull = cg->direction;
  double record[RECORD_MAXIMA + 1] = {0}; /* the last of them, and their count */
  Classify(newton, slope, pull);
  for (PetscInt j = 0; j < model->columns; j++) {
    if (!IsMisplaced(newton, relaxed, j, slope[j], pull[j])) continue;
    record[0] = (double)(first + j);
    record[RECORD_MAXIMA]++;
  }
  PetscCall(ChannelMaxAndSum(model->channel, record, sizeof record));
  *settled = record[RECORD_MAXIMA] == 0;
  newton->chances = record[RECORD_MAXIMA] < newton->fewest ? CHANCES : newton->chances - 1;
  newton->fewest = fmin(newton->fewest, record[RECORD_MAXIMA]);
  for (PetscInt j = 0; j < model->columns; j++) {
    const bool chosen = newton->chances > 0 || (double)(first + j) == record[0];
    if (chosen && IsMisplaced(newton, relaxed, j, slope[j], pull[j]))
      Adopt(newton, j, slope[j], pull[j]);
  }
  return PETSC_SUCCESS;
}

/* Begins with the held entries in their places and the others at x. The last delta may be so large
 * that its rounding would hide the next. */
static PetscErrorCode Restart(Newton *newton) {
  Conjugate *cg = &newton->cg;
  const Model *model = cg->model;
  const Point *point = newton->point;
  const PetscInt n = model->columns;
  for (PetscInt j = 0; j < n; j++) cg->delta[j] = cg->scale[j] > 0 ? 0 : cg->delta[j];
  double moved = LargestMagnitude(n, cg->delta);
  PetscCall(ChannelMax(model->channel, &moved, 1));
  AddScaled(n, point->gradient, 1, newton->pull, cg->origin);
  CopyReals(cg->gradient, cg->origin, n);
  FillReals(cg->change, 0, model->rows);
  cg->gain = 0;
  if (moved == 0) return PETSC_SUCCESS;
  CopyReals(cg->direction, cg->delta, n);
  PetscCall(ConjugateApply(cg));
  CopyReals(cg->change, cg->product, model->rows);
  AddScaled(n, cg->gradient, 1, cg->image, cg->gradient);
  cg->gain = -PenaltyDecrease(&model->penalty, point->x, point->gradient, cg->delta) -
             Dot(n, cg->delta, cg->image) / 2;
  return ChannelSum(model->channel, &cg->gain, 1);
}

/* x + delta, with the entries that have crossed a bound or a kink put back by the prox. */
static void FindEnd(Newton *newton) {
  Conjugate *cg = &newton->cg;
  const Penalty *penalty = &cg->model->penalty;
  const PetscInt n = penalty->count;
  AddScaled(n, newton->point->x, 1, cg->delta, cg->direction);
  Scale(n, -1, newton->pull, cg->image);
  PenaltyProx(penalty, (Prox){cg->direction, cg->image, newton->step, newton->y});
  for (PetscInt j = 0; j < n; j++) {
    if (cg->scale[j] == 0) newton->y[j] = cg->direction[j];
  }
  PenaltyClip(penalty, newton->y);
}

/* Without penalties the slopes u + W A delta are a dual point, whatever W is, and so give a gap. It
 * is infinite where they have left the conjugate's domain. */
static PetscErrorCode FindGap(Newton *newton, double *gap) {
  Conjugate *cg = &newton->cg;
  const Model *model = cg->model;
  const Rows rows = FitAllRows(&model->fit, newton->point->z);
  const double *weights = cg->curvature->rows;
  double *u = cg->product;
  *gap = cg->gain;
  if (!model->analytic || !model->convex || model->penalty.acts || !cg->solved)
    return PETSC_SUCCESS;
  model->fit.function->slope(&rows, u);
  for (PetscInt i = 0; i < model->rows; i++)
    u[i] = newton->dropsRows && weights[i] == 0 ? 0 : u[i] + weights[i] * cg->change[i];
  *gap = model->fit.function->dualGap(&rows, u);
  for (PetscInt j = 0; j < model->columns; j++)
    *gap -= cg->scale[j] > 0 ? 0 : cg->gradient[j] * cg->delta[j];
  return ChannelSum(model->channel, gap, 1);
}

/* After a solve that was cut short: adds to what is left the gradient of the held entries that
 * pull away. */
static PetscErrorCode AddViolation(Newton *newton, double *left) {
  Conjugate *cg = &newton->cg;
  double squares = 0;
  Classify(newton, cg->image, cg->direction);
  for (PetscInt j = 0; j < cg->model->columns; j++) {
    if (IsMisplaced(newton, true, j, cg->image[j], cg->direction[j]))
      squares += newton->step[j] * PetscSqr(cg->gradient[j] + cg->direction[j]);
  }
  PetscCall(ChannelSum(cg->model->channel, &squares, 1));
  *left = sqrt(*left * *left + squares / cg->slopeSquares);
  return PETSC_SUCCESS;
}

/* A step that loses, with the wrong entries held, shows nothing. */
static PetscErrorCode Solve(Newton *newton, const Budget *budget, double steps,
                            NewtonResult *result) {
  Conjugate *cg = &newton->cg;
  const bool revises = result->exact && PenaltyHasKinks(&cg->model->penalty);
  bool settled = false;
  bool loses = false;
  double taken = 0;
  result->left = INFINITY;
  result->solved = false;
  for (int revision = 0; !settled; revision++) {
    if (revision == MOST_REVISIONS || taken > revisionsShare * steps) return PETSC_SUCCESS;
    PetscCall(Restart(newton));
    PetscCall(ConjugateSolve(cg, budget, steps));
    PetscCall(FindGap(newton, &result->gain));
    taken += cg->taken;
    loses = cg->gain < -budget->enough;
    settled = !cg->solved || !revises;
    if (!settled) PetscCall(Revise(newton, !loses && cg->gain <= budget->enough, &settled));
  }
  result->solved = cg->solved && !loses;
  if (!loses && result->gain <= budget->enough) result->left = cg->left;
  return revises && !cg->solved ? AddViolation(newton, &result->left) : PETSC_SUCCESS;
}

/* A label that is predicted with certainty has a curvature that vanishes as the step goes on, and
 * one with a huge entry would hold the step back. Rows whose slope the step halves, or whose
 * curvature is only its floor, are left out: a slope of 0 is dual feasible, and costs the gap no
 * more than their loss. */
static PetscErrorCode DropRows(Newton *newton, Pool *pool, Point *rest, Curvature *curvature) {
  Conjugate *cg = &newton->cg;
  const Model *model = cg->model;
  const Rows rows = FitAllRows(&model->fit, rest->z);
  double *u = cg->product;
  if (!newton->dropsRows) {
    PetscCall(ModelScratch(model, pool, model->rows, &curvature->rows));
    PetscCall(ModelScratch(model, pool, model->columns, &curvature->diagonal));
    PetscCall(ModelScratch(model, pool, model->columns, &rest->gradient));
  }
  model->fit.function->slope(&rows, u);
  for (PetscInt i = 0; i < model->rows; i++) {
    const double weight = cg->curvature->rows[i];
    const bool stays =
        weight > 0 && weight < 2 * fabs(u[i]) && -weight * cg->change[i] / u[i] < 0.5;
    curvature->rows[i] = stays ? weight : 0;
    u[i] = stays ? u[i] : 0;
  }
  PetscCall(ModelSweep(model, TransposedSweep(u, rest->gradient)));
  PetscCall(OperatorColumnSquares(model->op, model->channel, curvature->rows, curvature->diagonal));
  for (PetscInt j = 0; j < model->columns; j++) {
    if (!(curvature->diagonal[j] > 0)) curvature->diagonal[j] = 1 / newton->step[j];
    newton->step[j] = 1 / curvature->diagonal[j];
  }
  newton->dropsRows = true;
  newton->point = rest;
  cg->curvature = curvature;
  return PETSC_SUCCESS;
}

static void Begin(Newton *newton) {
  Conjugate *cg = &newton->cg;
  const PetscInt n = cg->model->columns;
  newton->fewest = INFINITY;
  FillReals(cg->delta, 0, n);
  FillReals(newton->pull, 0, n);
  CopyReals(cg->gradient, newton->point->gradient, n);
  Classify(newton, cg->image, cg->direction);
  for (PetscInt j = 0; j < n; j++) Adopt(newton, j, cg->image[j], cg->direction[j]);
}

PetscErrorCode NewtonStep(const Model *model, const Curvature *curvature, Point *point,
                          const Budget *budget, double steps, double *y, NewtonResult *result) {
  SCRATCH(pool);
  Newton newton = {{model, curvature}, point, .y = y};
  Point rest = *point;
  Curvature ofRest = *curvature;
  *result = (NewtonResult){.exact = IsExact(&model->penalty)};
  PetscCall(SetUp(&newton, budget, &pool));
  for (int round = 0;; round++) {
    Begin(&newton);
    PetscCall(Solve(&newton, budget, steps, result));
    const bool held = result->gain > budget->enough && newton.cg.gain <= budget->enough / 2;
    if (!held || !model->fit.function->labels || round == MOST_DROPS) break;
    PetscCall(DropRows(&newton, &pool, &rest, &ofRest));
  }
  FindEnd(&newton);
  /* The coupled terms remember the x that they saw last. */
  return model->penalty.coupledCount ? PenaltyDifferentiate(&model->penalty, point) : PETSC_SUCCESS;
}
