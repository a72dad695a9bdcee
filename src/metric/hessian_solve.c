#include "metric/hessian_solve.h"

#include "base/random.h"
#include "operator/vector.h"

/* The first solve's error starts with about 1 in every direction, and ends with this in all of
 * them together. What is left at a Rayleigh quotient below the second is a null vector. */
static const double leftOver = 1e-3, leastQuotient = 1e-13;

/* The systems that are still being solved. */
typedef struct {
  int count;
  int places[MOST_SWEEPS];
  double *x[MOST_SWEEPS], *r[MOST_SWEEPS], *p[MOST_SWEEPS], *q[MOST_SWEEPS];
  double rho[MOST_SWEEPS], alpha[MOST_SWEEPS], beta[MOST_SWEEPS];
} Active;

static Active Begin(HessianSolver *s, int count) {
  Active a = {count};
  for (int k = 0; k < count; k++) {
    a.places[k] = k;
    a.x[k] = s->solutions[k];
    a.r[k] = s->residuals[k];
    a.p[k] = s->directions[k];
    a.q[k] = s->images[k];
    a.rho[k] = INFINITY;
    s->energies[k] = 0;
    FillReals(a.p[k], 0, s->hessian->model->columns);
  }
  return a;
}

static void Retire(Active *a, int k) {
  const int last = --a->count;
  a->places[k] = a->places[last];
  a->x[k] = a->x[last];
  a->r[k] = a->r[last];
  a->p[k] = a->p[last];
  a->q[k] = a->q[last];
  a->rho[k] = a->rho[last];
}

/* p = M^-1 r + beta p, with beta the ratio of rho = r^T M^-1 r to the last. */
static PetscErrorCode Turn(HessianSolver *s, Active *a, double step) {
  const Model *model = s->hessian->model;
  double sums[2 + MOST_SWEEPS] = {s->stop && *s->stop, MPI_Wtime() >= s->deadline};
  PetscCall(HessianSolverPrecondition(s, a->count, a->r, a->q));
  for (int k = 0; k < a->count; k++) sums[2 + k] = Dot(model->columns, a->r[k], a->q[k]);
  PetscCall(ChannelSum(model->channel, sums, 2 + a->count));
  if (step > s->mostSteps) s->end = ABPG_STOPPED_ITERATIONS;
  if (sums[1] > 0) s->end = ABPG_STOPPED_TIME;
  if (sums[0] > 0) s->end = ABPG_STOPPED_INTERRUPTED;
  for (int k = 0; k < a->count; k++) {
    if (!isfinite(sums[2 + k])) s->end = ABPG_STOPPED_STALLED;
    a->beta[k] = sums[2 + k] / a->rho[k];
    a->rho[k] = sums[2 + k];
    AddScaled(model->columns, a->q[k], a->beta[k], a->p[k], a->p[k]);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Advance(HessianSolver *s, Active *a) {
  const Model *model = s->hessian->model;
  const PetscInt n = model->columns;
  PetscCall(HessianApply(s->hessian, false, a->count, a->p, a->q));
  for (int k = 0; k < a->count; k++) a->alpha[k] = Dot(n, a->p[k], a->q[k]);
  PetscCall(ChannelSum(model->channel, a->alpha, a->count));
  for (int k = 0; k < a->count; k++) {
    if (!(a->alpha[k] > 0)) s->end = ABPG_STOPPED_STALLED;
    a->alpha[k] = a->rho[k] / a->alpha[k];
    s->energies[a->places[k]] += a->alpha[k] * a->rho[k];
    AddScaled(n, a->x[k], a->alpha[k], a->p[k], a->x[k]);
    AddScaled(n, a->r[k], -a->alpha[k], a->q[k], a->r[k]);
  }
  return PETSC_SUCCESS;
}

/* The error's energy is at most g rho, by the Gauss-Radau rule (Meurant and Tichy, 2013):
 *   g <- (g - alpha) / (least (g - alpha) + beta),  from g = 1 / least. */
PetscErrorCode HessianSolve(HessianSolver *s, int count, double tolerance) {
  Active a = Begin(s, count);
  double g[MOST_SWEEPS] = {0};
  for (int k = 0; k < count; k++) FillReals(a.x[k], 0, s->hessian->model->columns);
  for (int64_t step = 0; !s->end; step++) {
    PetscCall(Turn(s, &a, (double)step));
    for (int k = a.count - 1; k >= 0; k--) {
      double *own = &g[a.places[k]];
      const double rest = *own - a.alpha[k];
      *own = rest > 0 ? rest / (s->least * rest + a.beta[k]) : 1 / s->least;
      if (*own * a.rho[k] <= tolerance * tolerance * s->energies[a.places[k]]) Retire(&a, k);
    }
    if (!a.count || s->end) break;
    PetscCall(Advance(s, &a));
  }
  return PETSC_SUCCESS;
}

/* The Lanczos matrix of a solve is positive definite after a shift for as long as its pivots stay
 * positive. They are followed for a ladder of shifts, each this factor below the last. */
enum { SHIFTS = 320 };
static const double highestShift = 1e8, shiftFactor = 0.8;

typedef struct {
  double shifts[SHIFTS], pivots[SHIFTS];
  int first;    /* that is still below all Ritz values */
  double alpha; /* of the step before */
} Ritz;

static void RitzAdd(Ritz *ritz, double alpha, double beta) {
  const double coupling = beta / ritz->alpha;
  for (int k = SHIFTS - 1; k >= ritz->first; k--) {
    ritz->pivots[k] =
        1 / alpha + coupling - ritz->shifts[k] - coupling / ritz->alpha / ritz->pivots[k];
    if (!(ritz->pivots[k] > 0)) ritz->first = PetscMin(k + 1, SHIFTS - 1);
  }
  ritz->alpha = alpha;
}

static PetscErrorCode DrawStart(HessianSolver *s, double *u) {
  const Model *model = s->hessian->model;
  SCRATCH(pool);
  PetscInt *places = NULL;
  PetscCall(ModelScratch(model, &pool, model->columns, &places));
  PetscCall(CoordinatesPlaces(&model->coordinates, places));
  for (PetscInt j = 0; j < model->columns; j++) {
    const PetscInt place = places[j] < 0 ? j - ModelCoefficients(model) : places[j];
    u[j] = s->hessian->free[j] * RandomNormal((RandomStream){0, 0xe4a}, places[j] < 0, place) /
           sqrt(s->diagonal[j]);
  }
  return PETSC_SUCCESS;
}

/* Minimises u^T H u from a random u, which is then its own error. */
PetscErrorCode HessianSolverExamine(HessianSolver *s) {
  const Model *model = s->hessian->model;
  const PetscInt n = model->columns;
  Active a = Begin(s, 1);
  Ritz ritz = {{highestShift}, {1}, .alpha = 1};
  double *u = a.x[0];
  for (int k = 1; k < SHIFTS; k++) {
    ritz.shifts[k] = shiftFactor * ritz.shifts[k - 1];
    ritz.pivots[k] = 1;
  }
  PetscCall(DrawStart(s, u));
  PetscCall(HessianApply(s->hessian, false, 1, a.x, a.r));
  Scale(n, -1, a.r[0], a.r[0]);
  for (int64_t step = 0; !s->end; step++) {
    double sums[2] = {WeightedSquares(n, s->diagonal, u), -Dot(n, u, a.r[0])};
    PetscCall(ChannelSum(model->channel, sums, 2));
    if (sums[0] <= leftOver * leftOver) break;
    if (sums[1] <= leastQuotient * sums[0]) {
      PetscCall(ModelScratch(model, &s->pool, n, &s->null));
      for (PetscInt j = 0; j < n; j++) s->null[j] = u[j] * sqrt(s->diagonal[j]);
      break;
    }
    PetscCall(Turn(s, &a, (double)step));
    if (!s->end) PetscCall(Advance(s, &a));
    if (!s->end) RitzAdd(&ritz, a.alpha[0], a.beta[0]);
  }
  s->least = ritz.first ? shiftFactor * ritz.shifts[ritz.first] : ritz.shifts[SHIFTS / 2];
  return PETSC_SUCCESS;
}
