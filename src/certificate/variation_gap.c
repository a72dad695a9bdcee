/* The duality gap of a model with total variation h(Kx) on the grid of x. Its dual variable
 * q must balance the rest: A^T u + K^T q + s = 0, for a subgradient s of the other penalties.
 * A round lessens the defect of that equation by steps on q, which take its fine detail, and by
 * conjugate gradients on u, which take its smooth part. K^T q has no constant part, so a Newton
 * step on the constants moves that to u too. Running sums put the rest into q, and then all shrink
 * by the share that makes q feasible. */
#include "certificate/gap.h"
#include "certificate/normal.h"
#include "certificate/refinement.h"
#include "operator/vector.h"

/* The steps on q are those of a prox, whose own step is so many times a usual difference of x over
 * the weight. A longer one leaves less of the defect, and turns q further from Kx. */
static const double firstReach = 1e5, reachGrowth = 6;

/* Below this share of its terms, a sum is rounding. */
static const double rounding = 1e-12;

/* The gap is raised by this share of the terms that cancel in it. */
static const double fewRoundings = 16 * DBL_EPSILON;

enum { MODES = 2, DUAL_STEPS = 40 };

static bool Suits(const Model *model) {
  return model->convex && model->analytic && model->penalty.variation;
}

/* The constants c that K does not see: the intercept, and then x's own; or the two parts of a
 * complex x's. */
typedef struct {
  int count;
  double *products[MODES], *images[MODES]; /* W A c, and A^T of that */
  double diagonal[MODES], size[MODES];     /* of the Gram matrix's terms, and of the defect's */
  double gram[MODES][MODES];
} Modes;

typedef struct {
  const Model *model;
  const Point *point;
  Pool pool;
  NormalSystem normal;
  Modes modes;
  double *weights, *u;
  double *gradient; /* A^T u and those of the separable terms */
  double *step, *y, *total, *defect;
  void *q;
  double reach; /* each of those steps, but for the intercept's */
  double interceptStep;
  double ofOthers; /* this rank's share of the gap of g */
  double doubt;    /* and of what the rounding in the gradient's updates may hide */
} Dual;

static void DualDestroy(Dual *d) {
  NormalDestroy(&d->normal);
  PoolFree(&d->pool);
}

static int ModeOf(const Model *model, PetscInt j) {
  if (model->penalty.g->width == 2) return (int)(j % 2);
  return CoordinatesHaveIntercept(&model->coordinates) && j < model->penalty.variation->count;
}

static PetscErrorCode MeasureModes(Dual *d, const double *diagonal) {
  const Model *model = d->model;
  Modes *m = &d->modes;
  m->count = model->penalty.g->width + CoordinatesHaveIntercept(&model->coordinates);
  for (int k = 0; k < m->count; k++) {
    PetscCall(ModelScratch(model, &d->pool, model->rows, &m->products[k]));
    PetscCall(ModelScratch(model, &d->pool, model->columns, &m->images[k]));
    for (PetscInt j = 0; j < model->columns; j++) d->y[j] = ModeOf(model, j) == k;
    PetscCall(OperatorGramProduct(model->op, model->channel, d->weights, d->y, m->products[k],
                                  m->images[k]));
    Multiply(model->rows, d->weights, m->products[k], m->products[k]);
    for (PetscInt j = 0; j < model->columns; j++) {
      m->gram[ModeOf(model, j)][k] += m->images[k][j];
      m->diagonal[k] += d->y[j] * diagonal[j];
      if (j < ModelCoefficients(model))
        m->size[k] += d->y[j] * (fabs(d->gradient[j]) + model->penalty.variation->base.weight);
    }
  }
  /* The intercept's constraint is sum u = 0. */
  for (PetscInt i = 0; CoordinatesHaveIntercept(&model->coordinates) && i < model->rows; i++)
    m->size[0] += fabs(d->u[i]);
  return ChannelSum(model->channel, m->diagonal, (2 + MODES) * MODES);
}

/* Gaussian elimination, which passes over a mode that A does not see either. `defect` becomes what
 * is left in such a one, beyond rounding. */
static void SolveModes(Modes m, double defect[MODES], double steps[MODES]) {
  bool seen[MODES] = {false};
  for (int i = 0; i < m.count; i++) {
    seen[i] = m.gram[i][i] > rounding * m.diagonal[i];
    if (!seen[i] && fabs(defect[i]) <= rounding * m.size[i]) defect[i] = 0;
    if (i || !seen[0]) continue;
    const double factor = m.gram[1][0] / m.gram[0][0];
    m.diagonal[1] = fmax(m.diagonal[1], m.gram[1][1]);
    m.size[1] += fabs(factor) * m.size[0];
    m.gram[1][1] -= factor * m.gram[0][1];
    defect[1] -= factor * defect[0];
  }
  steps[1] = seen[1] ? -defect[1] / m.gram[1][1] : 0;
  steps[0] = seen[0] ? -(defect[0] + m.gram[0][1] * steps[1]) / m.gram[0][0] : 0;
  for (int i = 0; i < MODES; i++) defect[i] = seen[i] ? 0 : defect[i];
}

static double Magnitudes(const Dual *d, const double *a, const double *b) {
  double sum = 0;
  for (PetscInt j = 0; j < d->model->columns; j++) sum += fabs(a[j] * b[j]);
  return sum;
}

/* The gradient that the prox met, less the defect, is minus a subgradient of g at y. Its share of
 * the gap is g(x) - g(y) + <that, x - y>. The prox began at x + shift. */
static void SplitGradient(Dual *d, const double *shift) {
  const Penalty *penalty = &d->model->penalty;
  const double *x = d->point->x;
  AddScaled(penalty->count, d->y, -1, x, d->defect);
  d->ofOthers = fewRoundings * Magnitudes(d, d->total, d->defect) -
                PenaltyDecrease(penalty, x, d->total, d->defect);
  for (PetscInt j = 0; j < penalty->count; j++) {
    const double defect = (shift[ModeOf(d->model, j)] - d->defect[j]) / d->step[j];
    d->ofOthers += defect * d->defect[j];
    d->defect[j] = defect;
  }
}

static PetscErrorCode MoveDual(Dual *d) {
  const Penalty *penalty = &d->model->penalty;
  FillReals(d->step, d->reach, penalty->count);
  if (d->model->op->appended) d->step[penalty->count - 1] = d->interceptStep;
  const Proximal g = PenaltyProximal(penalty);
  PetscCall(penalty->variation->base.kind->coupled->balance(
      penalty->variation, &g, (Prox){d->point->x, d->gradient, d->step, d->y}, DUAL_STEPS, &d->pool,
      &d->q, d->total));
  SplitGradient(d, (double[MODES]){0});
  return PETSC_SUCCESS;
}

/* What A does not see of a mode is left to the other penalties. A strictly convex one takes it by
 * its conjugate, evenly on the entries that it acts on. */
static PetscErrorCode GiveToConjugate(Dual *d, const double left[MODES]) {
  const Model *model = d->model;
  const Point *point = d->point;
  const Penalty *penalty = &model->penalty;
  double counts[MODES] = {0};
  for (PetscInt j = 0; j < model->columns; j++)
    counts[ModeOf(model, j)] += Nth(penalty->factor, j) > 0;
  PetscCall(ChannelSum(model->channel, counts, MODES));
  for (PetscInt j = 0; j < model->columns; j++) {
    const double share =
        Nth(penalty->factor, j) > 0 ? left[ModeOf(model, j)] / counts[ModeOf(model, j)] : 0;
    const bool inside = d->y[j] > Nth(penalty->lower, j) && d->y[j] < Nth(penalty->upper, j);
    d->defect[j] -= share;
    d->y[j] = penalty->free[j] && inside
                  ? 0
                  : d->total[j] - d->defect[j] - (point->gradient[j] - point->coupled[j]);
  }
  d->ofOthers = GapWithoutMove(model, point, d->y);
  return PETSC_SUCCESS;
}

/* Else g takes it: bisection finds the shift of the prox's start at which the defect sums to 0. */
static PetscErrorCode GiveToKinks(Dual *d, const double left[MODES], bool *given) {
  enum { STEPS = 200 };
  const Model *model = d->model;
  const int mode = left[1] != 0;
  SCRATCH(pool);
  double *start = NULL;
  double shift[MODES] = {0};
  double near = 0;
  double far = NAN;
  PetscCall(ModelScratch(model, &pool, model->columns, &start));
  shift[mode] = -left[mode] * d->reach / (double)model->op->columnLayout->N;
  *given = false;
  for (int step = 0; step < STEPS && !*given && (step < STEPS / 2 || !isnan(far)); step++) {
    double sum = 0;
    for (PetscInt j = 0; j < model->columns; j++)
      start[j] = d->point->x[j] + shift[ModeOf(model, j)];
    PenaltyProx(&model->penalty, (Prox){start, d->total, d->step, d->y});
    SplitGradient(d, shift);
    for (PetscInt j = 0; j < model->columns; j++)
      sum += ModeOf(model, j) == mode ? d->defect[j] : 0;
    PetscCall(ChannelSum(model->channel, &sum, 1));
    *given = fabs(sum) <= rounding * d->modes.size[mode] && left[!mode] == 0;
    *(sum * left[mode] > 0 ? &near : &far) = shift[mode];
    shift[mode] = isnan(far) ? 2 * near : (near + far) / 2;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode MoveConstants(Dual *d, bool *moved) {
  const Model *model = d->model;
  struct {
    double left[MODES], steps[MODES];
  } verdict = {0};
  for (PetscInt j = 0; j < model->columns; j++) verdict.left[ModeOf(model, j)] += d->defect[j];
  PetscCall(ChannelSumAtRoot(model->channel, verdict.left, MODES));
  SolveModes(d->modes, verdict.left, verdict.steps);
  PetscCall(ChannelBroadcast(model->channel, &verdict, sizeof verdict));
  for (int k = 0; k < d->modes.count; k++) {
    AddScaled(model->rows, d->u, verdict.steps[k], d->modes.products[k], d->u);
    AddScaled(model->columns, d->gradient, verdict.steps[k], d->modes.images[k], d->gradient);
    AddScaled(model->columns, d->total, verdict.steps[k], d->modes.images[k], d->total);
    AddScaled(model->columns, d->defect, verdict.steps[k], d->modes.images[k], d->defect);
  }
  *moved = true;
  if (verdict.left[0] == 0 && verdict.left[1] == 0) return PETSC_SUCCESS;
  const bool byConjugate =
      model->penalty.separableCount && model->penalty.acts && !GapNeedsMove(model);
  return byConjugate ? GiveToConjugate(d, verdict.left) : GiveToKinks(d, verdict.left, moved);
}

static PetscErrorCode MoveSlopes(Dual *d) {
  const Model *model = d->model;
  PetscInt steps = ROUND_PRODUCTS / 2 - 1;
  bool solved = false;
  PetscCall(KrylovSolve(&d->normal.krylov, d->defect, 1e-6, &steps, d->y, &solved));
  PetscCall(d->normal.krylov.matrix(&d->normal, d->y, d->total));
  for (PetscInt i = 0; i < model->rows; i++) d->u[i] -= d->weights[i] * d->normal.product[i];
  AddScaled(model->columns, d->gradient, -1, d->total, d->gradient);
  d->doubt += fewRoundings * Magnitudes(d, d->total, d->point->x);
  return PETSC_SUCCESS;
}

/* The other penalties are convex and not negative, so shrinking by c costs at most c times them. */
static PetscErrorCode Evaluate(Dual *d, double *gap) {
  const Model *model = d->model;
  const Penalty *penalty = &model->penalty;
  const Rows rows = FitAllRows(&model->fit, d->point->z);
  double *u = d->normal.product;
  double shrink = 0;
  bool moved = false;
  *gap = INFINITY;
  PetscCall(MoveConstants(d, &moved));
  if (!moved) return PETSC_SUCCESS;
  shrink = RowsDualExcess(&rows, d->u);
  if (model->loss.slopes) PetscCall(ChannelMax(model->channel, &shrink, 1));
  PetscCall(penalty->variation->base.kind->coupled->settle(penalty->variation, d->q, d->defect,
                                                           &shrink, gap));
  Scale(model->rows, 1 - shrink, d->u, u);
  *gap += model->fit.function->dualGap(&rows, u) + (1 - shrink) * (d->ofOthers + d->doubt) +
          shrink * PenaltyValue(penalty, d->point);
  return ChannelSum(model->channel, gap, 1);
}

static PetscErrorCode DualSetUp(Dual *d, const Curvature *curvature) {
  const Model *model = d->model;
  const Point *point = d->point;
  const Rows rows = FitAllRows(&model->fit, point->z);
  const PetscInt n = model->columns;
  const double weight = model->penalty.variation->base.weight;
  double **arrays[] = {&d->gradient, &d->step, &d->y, &d->total, &d->defect};
  for (int k = 0; k < COUNT(arrays); k++) PetscCall(ModelScratch(model, &d->pool, n, arrays[k]));
  PetscCall(ModelScratch(model, &d->pool, model->rows, &d->u));
  PetscCall(ModelScratch(model, &d->pool, model->rows, &d->weights));
  model->fit.function->slope(&rows, d->u);
  PetscCall(CurvatureOfRows(model, point, model->loss.slopes, d->weights));
  PetscCall(NormalSetUp(model, d->weights, &d->pool, &d->normal));
  AddScaled(n, point->gradient, -1, point->coupled, d->gradient);
  AddScaled(n, d->gradient, 1, point->lossGradient, d->gradient);
  FloorSums sums;
  const double count = ModelAllCoefficients(model);
  PetscCall(CurvatureWithFloor(model, curvature, point, d->normal.scale, &sums));
  Invert(n, 1, d->normal.scale, d->normal.scale);
  /* Where x is flat, the loss's curvature gives the scale. */
  d->reach =
      firstReach * fmax(sums.variation / weight / weight / count, 1e-3 * count / sums.diagonal);
  if (model->op->appended) d->interceptStep = firstReach * d->normal.scale[n - 1];
  return MeasureModes(d, curvature->diagonal);
}

static PetscErrorCode FindGap(const Model *model, const Curvature *curvature, const Point *point,
                              const Budget *budget, SparseHessian *priors, double *gap) {
  __attribute__((cleanup(DualDestroy))) Dual d = {model, point};
  bool spent = false;
  PetscCall(DualSetUp(&d, curvature));
  *gap = INFINITY;
  for (int round = 0; round <= budget->rounds && !(*gap <= budget->enough) && !spent; round++) {
    const double best = *gap;
    double latest = 0;
    if (round) PetscCall(MoveSlopes(&d));
    PetscCall(MoveDual(&d));
    PetscCall(Evaluate(&d, &latest));
    *gap = fmin(best, latest);
    PetscCall(BudgetIsSpent(model->channel, budget, &spent));
    if (round > 1 && !(latest < 0.75 * best)) break;
    d.reach *= reachGrowth;
  }
  return PETSC_SUCCESS;
}

/* Beside those that the term takes for the dual variable. */
const Refinement variationRefinement = {Suits, FindGap, .leastWait = 10, .vectors = {15, 5}};
