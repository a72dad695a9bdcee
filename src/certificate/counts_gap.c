/* A tighter gap for counts. With x >= 0 the dual needs v = A^T u >= 0, less the l1 term's slope.
 * gap.c moves all of u by the worst violation, which costs that share of all counts. Here the
 * violations are first lessened where they are, by nonlinear conjugate gradients on the augmented
 * Lagrangian |delta|^2 / (2 W) + <Ax, delta> + sum max(x - rho v, 0)^2 / (2 rho), of the change
 * delta in u. W is the loss's curvature, and rho is a constant over the column's sum squared. */
#include "base/simd.h"
#include "certificate/dual.h"
#include "certificate/gap.h"
#include "certificate/refinement.h"
#include "operator/vector.h"

/* The worst violation pulls so many times as hard as a mean entry of x. */
static const double stiffness = 300;

enum { NEWTON_STEPS = 4 };

static bool Suits(const Model *model) {
  const Penalty *penalty = &model->penalty;
  return GapExists(model) && model->fit.columnSums && !penalty->separableCount &&
         !penalty->coupledCount && !penalty->blocks.starts;
}

typedef struct {
  const Model *model;
  const Point *point;
  double *weights, *delta, *descent, *direction, *u; /* a value a row */
  double *v, *radii, *rho, *change, *pull;           /* and a column */
  double squares;                                    /* of the last gradient, in the metric W */
} Lift;

static PetscErrorCode LiftSetUp(Lift *l, Pool *pool) {
  const Model *model = l->model;
  const double *sums = model->fit.columnSums;
  const double *x = l->point->x;
  double **arrays[] = {&l->weights, &l->delta, &l->descent, &l->direction, &l->u,
                       &l->v,       &l->radii, &l->rho,     &l->change,    &l->pull};
  for (int k = 0; k < COUNT(arrays); k++)
    PetscCall(ModelScratch(model, pool, k < 5 ? model->rows : model->columns, arrays[k]));
  PetscCall(CurvatureOfRows(model, l->point, false, l->weights));
  CopyReals(l->v, l->point->gradient, model->columns);
  FOR_CHUNKS (&model->penalty, s) ChunkRadii(&model->penalty, s, l->radii + s->at);
  double record[RECORD_MAXIMA + 1] = {
      GapLeastMove(model, l->point, l->v), [RECORD_MAXIMA] = Dot(model->columns, sums, x)};
  PetscCall(ChannelMaxAndSum(model->channel, record, sizeof record));
  const double rho = stiffness * record[RECORD_MAXIMA] / (double)model->op->columnLayout->N /
                     fmax(record[0], DBL_EPSILON);
  for (PetscInt j = 0; j < model->columns; j++)
    l->rho[j] =
        sums[j] > 0 && IsFar(Nth(model->penalty.upper, j), x[j]) ? rho / sums[j] / sums[j] : 0;
  return PETSC_SUCCESS;
}

/* The first two derivatives of the last two terms, at t along the direction. */
VECTORISED static void Differentiate(const Lift *lift, double t, double derivatives[2]) {
  const Lift l = *lift;
  const double *x = l.point->x;
  const PetscInt n = l.model->columns;
  double first = 0;
  double second = 0;
#pragma omp simd reduction(+ : first, second)
  for (PetscInt j = 0; j < n; j++) {
    const double pull = -l.rho[j] * (l.v[j] + l.radii[j] + t * l.change[j]);
    const double bend = l.rho[j] * l.change[j] * l.change[j];
    l.pull[j] = Larger(pull, -x[j]);
    first -= l.pull[j] * l.change[j];
    second += pull > -x[j] ? bend : 0;
  }
  derivatives[0] += first;
  derivatives[1] += second;
}

/* The direction follows Polak and Ribiere. All vectors of rows are kept divided by W. */
static PetscErrorCode Step(Lift *l) {
  const Model *model = l->model;
  double sums[2] = {0, 0};
  Differentiate(l, 0, (double[2]){0});
  PetscCall(ModelSweep(model, (Sweep){.x = l->pull, .product = l->u}));
  for (PetscInt i = 0; i < model->rows; i++) {
    const double descent = l->u[i] - l->delta[i];
    sums[0] += l->weights[i] * descent * descent;
    sums[1] += l->weights[i] * descent * (descent - l->descent[i]);
    l->descent[i] = descent;
  }
  PetscCall(ChannelSum(model->channel, sums, 2));
  AddScaled(model->rows, l->descent, l->squares > 0 ? fmax(sums[1] / l->squares, 0) : 0,
            l->direction, l->direction);
  l->squares = sums[0];
  Multiply(model->rows, l->weights, l->direction, l->u);
  PetscCall(ModelSweep(model, TransposedSweep(l->u, l->change)));
  const double own[2] = {Dot(model->rows, l->u, l->delta), Dot(model->rows, l->u, l->direction)};
  double t = 0;
  for (int k = 0; k < NEWTON_STEPS; k++) {
    double derivatives[2] = {own[0] + t * own[1], own[1]};
    Differentiate(l, t, derivatives);
    PetscCall(ChannelSum(model->channel, derivatives, 2));
    if (derivatives[1] > 0) t = fmax(t - derivatives[0] / derivatives[1], t / 4);
  }
  AddScaled(model->rows, l->delta, t, l->direction, l->delta);
  AddScaled(model->columns, l->v, t, l->change, l->v);
  return PETSC_SUCCESS;
}

static PetscErrorCode Evaluate(Lift *l, double *gap) {
  const Model *model = l->model;
  const Rows rows = FitAllRows(&model->fit, l->point->z);
  model->loss.slope(&rows, l->u);
  for (PetscInt i = 0; i < model->rows; i++) l->u[i] += l->weights[i] * l->delta[i];
  return DualPointGap(model, l->point, (DualPoint){l->u, l->v}, gap);
}

static PetscErrorCode FindGap(const Model *model, const Curvature *curvature, const Point *point,
                              const Budget *budget, SparseHessian *priors, double *gap) {
  SCRATCH(pool);
  Lift lift = {model, point};
  bool spent = false;
  *gap = INFINITY;
  if (budget->rounds) PetscCall(LiftSetUp(&lift, &pool));
  const int steps = budget->rounds * ROUND_PRODUCTS / 2;
  for (int step = 0; step < steps && !(*gap <= budget->enough) && !spent; step++) {
    double latest = 0;
    PetscCall(Step(&lift));
    PetscCall(Evaluate(&lift, &latest));
    *gap = fmin(*gap, latest);
    PetscCall(BudgetIsSpent(model->channel, budget, &spent));
  }
  return PETSC_SUCCESS;
}

const Refinement countsRefinement = {Suits,         FindGap,         .gain = 10,
                                     .firstAt = 60, .leastWait = 10, .vectors = {5, 5}};
