/* How far x is from its limit, estimated from how fast it still moves. If the speed s falls by the
 * rate r each iteration, what remains of the way is s / r. */
#include "base/simd.h"
#include "operator/vector.h"
#include "solver/solver.h"

/* The speed is taken over a fifth of the run, since single steps zigzag. */
static const double leastWindow = 4, windowShare = 0.2;

/* A speed that does not fall is assumed to last as long again as the run, and at least so long. */
static const double leastHorizon = 20;

typedef struct {
  double move, size;
  double unit, earlierUnit;
} Comparison;

/* Replaces the earlier x, which is kept in single precision and in its own unit. Adds the squares
 * of the move and of x. */
VECTORISED static void Compare(PetscInt count, const double *x, float *earlier, Comparison *c) {
  const double ratio = c->earlierUnit / c->unit;
  const double scale = 1 / c->unit;
  double move = 0;
  double size = 0;
#pragma omp simd reduction(+ : move, size)
  for (PetscInt j = 0; j < count; j++) {
    const float now = (float)(scale * x[j]);
    move += PetscSqr(now - ratio * earlier[j]);
    size += PetscSqr(scale * x[j]);
    earlier[j] = now;
  }
  c->move += move;
  c->size += size;
}

static bool IsShown(const Traits *traits, int axis, PetscInt place) {
  const PetscInt rim = traits->rim[axis];
  return place >= (rim + 1) / 2 && place < traits->extents[axis] - rim / 2;
}

/* The rim of a blur's scene settles last, and is no part of the picture. */
static void CompareShown(const Operator *op, const double *x, float *earlier, Comparison *c) {
  const Traits *traits = &op->traits;
  const PetscInt *extents = traits->extents;
  const PetscInt first = op->columnLayout->rstart;
  if (traits->rim[0] + traits->rim[1] + traits->rim[2] == 0 || WidthOf(op->columnLayout) == 2) {
    Compare(op->columns, x, earlier, c);
    return;
  }
  for (PetscInt line = first / extents[2]; line * extents[2] < first + op->columns; line++) {
    const PetscInt start = line * extents[2] - first;
    const PetscInt from = PetscMax(start + (traits->rim[2] + 1) / 2, 0);
    const PetscInt to = PetscMin(start + extents[2] - traits->rim[2] / 2, op->columns);
    if (from < to && IsShown(traits, 0, line / extents[1]) && IsShown(traits, 1, line % extents[1]))
      Compare(to - from, x + from, earlier + from, c);
  }
}

void SolverForgetMotion(Solver *solver) {
  solver->motion = (Motion){solver->motion.earlier, 0, -INFINITY, NAN, NAN, .caution = 1};
  solver->status->change = NAN;
}

PetscErrorCode SolverEstimateChange(Solver *solver) {
  const Model *model = &solver->model;
  Motion *motion = &solver->motion;
  const double k = (double)solver->status->iterations + motion->innerSteps;
  const double window = k - motion->at;
  const Operator *op = model->coordinates.given;
  const double *x = NULL;
  if (solver->settings->imageTolerance == 0 || window < fmax(leastWindow, windowShare * k))
    return PETSC_SUCCESS;
  if (!motion->earlier) PetscCall(ModelNew(model, op->columns, &motion->earlier));
  PetscCall(SolverExport(solver, &x));
  double largest = fmax(LargestMagnitude(op->columns, x), DBL_MIN);
  PetscCall(ChannelMax(&solver->channel, &largest, 1));
  /* With a power of 2, an x that has not moved rounds as it did before. */
  Comparison c = {.unit = ldexp(1, ilogb(largest)), motion->unit};
  CompareShown(op, x, motion->earlier, &c);
  PetscCall(ChannelSum(&solver->channel, &c.move, 2));
  const double speed = isinf(window) ? NAN : c.move > 0 ? sqrt(c.move / c.size) / window : 0;
  if (!isnan(motion->speed)) {
    const double rate =
        fmax(2 * log(motion->speed / speed) / (window + motion->window), 1 / fmax(k, leastHorizon));
    /* A window's mean is ahead of the speed at its end, but one fast window proves little. */
    solver->status->change = motion->caution * speed * fmax(exp(-rate * window / 2) / rate, window);
  }
  *motion =
      (Motion){motion->earlier, c.unit, k, window, speed, motion->innerSteps, motion->caution};
  return PETSC_SUCCESS;
}
