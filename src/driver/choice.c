#include "driver/choice.h"

#include "base/random.h"
#include "driver/inversion.h"
#include "operator/vector.h"

/* Probes go on until the score's standard error is this share of it. All weights have the same
 * probes, so their differences are far better than that. */
enum { PROBES_AT_ONCE = 8, MOST_PROBES = 256 };
static const double scoreError = 0.01, probeTolerance = 0.01;

/* Points that are nearer than this share of the whole curve show only their rounding. */
static const double leastChord = 0.03;

static PetscErrorCode CountData(const Model *model, double *count) {
  *count = 0;
  for (PetscInt i = 0; i < model->rows; i++) *count += model->fit.weight[i] > 0;
  return ChannelSum(model->channel, count, 1);
}

/* With random signs z and v = A^T W^(1/2) z, the mean of v^T H^-1 v is the trace (Hutchinson,
 * 1989).
 */
static PetscErrorCode Probe(HessianSolver *cg, int first, int count, double sums[2]) {
  const Hessian *h = cg->hessian;
  PetscLayout rows = h->model->op->rowLayout;
  for (int k = 0; k < count; k++) {
    for (PetscInt i = 0; i < rows->n; i++)
      h->products[k][i] =
          RandomUniform((RandomStream){0, 0x6c5}, first + k, LayoutPlace(rows, i)) < 0.5 ? -1 : 1;
    SecondDerivativesApply(&h->parts->c, true, h->products[k]);
    FillReals(cg->residuals[k], 0, h->model->columns);
  }
  PetscCall(HessianAddTransposed(h, h->parts, count, cg->residuals));
  PetscCall(HessianSolve(cg, count, probeTolerance));
  sums[0] += Sum(count, cg->energies);
  sums[1] += Dot(count, cg->energies, cg->energies);
  return PETSC_SUCCESS;
}

/* Without a smooth prior each free entry is one degree, as for the lasso (Zou and others, 2007). */
static PetscErrorCode CountFree(Solver *solver, double data, double *degrees) {
  EXPANSION(e) = {.holds = true};
  PetscCall(ExpansionOfSolver(solver, &e));
  *degrees = Sum(e.model->columns, e.hessian.free);
  PetscCall(ChannelSum(&solver->channel, degrees, 1));
  *degrees = fmin(*degrees, data);
  return PETSC_SUCCESS;
}

PetscErrorCode DegreesOfFreedom(Solver *solver, double *degrees, AbpgReason *end) {
  const Penalty *penalty = &solver->model.penalty;
  INVERSION(inversion) = {{true, PROBES_AT_ONCE}};
  double sums[2] = {0, 0};
  double data = 0;
  PetscCall(CountData(&solver->model, &data));
  *end = ABPG_ITERATING;
  if (!penalty->coupledCount && !penalty->separableCount) return CountFree(solver, data, degrees);
  PetscCall(InversionCreate(solver, &inversion));
  for (int done = 0; done < MOST_PROBES && !inversion.cg.end;) {
    const int count = PetscMin(inversion.cg.hessian->width, PROBES_AT_ONCE - done % PROBES_AT_ONCE);
    PetscCall(Probe(&inversion.cg, done, count, sums));
    done += count;
    *degrees = sums[0] / done;
    const double variance = (sums[1] / done - *degrees * *degrees) / (done - 1);
    if (done % PROBES_AT_ONCE == 0 && 4 * variance <= PetscSqr(scoreError * (data - *degrees)))
      break;
  }
  *end = inversion.cg.end;
  if (*end) *degrees = NAN;
  return PETSC_SUCCESS;
}

PetscErrorCode GcvScore(const Model *model, double misfit, double degrees, double *score) {
  double data = 0;
  PetscCall(CountData(model, &data));
  *score = degrees >= data ? INFINITY : 2 * data * misfit / PetscSqr(data - degrees);
  return PETSC_SUCCESS;
}

static bool IsOnCurve(const AbpgPathPoint *p) {
  return p->misfit > 0 && p->penalty > 0;
}

static double Chord(const AbpgPathPoint *a, const AbpgPathPoint *b) {
  return hypot(log(b->misfit / a->misfit), log(b->penalty / a->penalty));
}

/* The nearest point on one side that is far enough, or NULL. */
static const AbpgPathPoint *Neighbour(int count, const AbpgPathPoint *points, int k, int side,
                                      double least) {
  for (int other = k + side; other >= 0 && other < count; other += side) {
    if (IsOnCurve(points + other) && Chord(points + k, points + other) > least)
      return points + other;
  }
  return NULL;
}

/* The curvature is that of the circle through a point and its neighbours. */
int LCurveCorner(int count, const AbpgPathPoint *points) {
  double length = 0;
  double most = 0;
  int corner = -1;
  for (int k = 1; k < count; k++)
    length +=
        IsOnCurve(points + k) && IsOnCurve(points + k - 1) ? Chord(points + k - 1, points + k) : 0;
  for (int k = 0; k < count; k++) {
    const AbpgPathPoint *b = points + k;
    const AbpgPathPoint *a =
        IsOnCurve(b) ? Neighbour(count, points, k, -1, leastChord * length) : NULL;
    const AbpgPathPoint *c = a ? Neighbour(count, points, k, 1, leastChord * length) : NULL;
    if (!c) continue;
    const double turn = log(b->penalty / a->penalty) * log(c->misfit / b->misfit) -
                        log(b->misfit / a->misfit) * log(c->penalty / b->penalty);
    const double curvature = 2 * turn / (Chord(a, b) * Chord(b, c) * Chord(a, c));
    if (curvature > most) corner = k;
    most = fmax(most, curvature);
  }
  return corner;
}
