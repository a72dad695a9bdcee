#include "metric/screen.h"

#include "base/simd.h"
#include "operator/vector.h"

/* A gathered entry costs a cache line, and a column's interval as much as a dozen entries. */
enum { GATHER_COST = 16, LEAST_ROWS = 32, MOST_WANTED = 20000 };

/* Beyond this the columns' squares may have too few digits. */
static const double mostCancellation = 1e3;

/* Of the sums' terms: more than their rounding, and that of the gradients. */
static const double doubt = 1e-11;

Screen ScreenOf(const Model *model, const Curvature *curvature) {
  const Operator *op = model->op;
  const bool pays = !model->penalty.coupledCount && !op->sparse && op->rowLayout->N >= LEAST_ROWS &&
                    op->traits.cancellation <= mostCancellation;
  return (Screen){model, curvature,
                  pays ? (int)PetscMin(op->columnLayout->N / GATHER_COST, MOST_WANTED) : 0};
}

static PetscErrorCode Allocate(Screen *screen) {
  const Model *model = screen->model;
  for (int k = 0; k <= ANCHORS; k++) PetscCall(ModelNew(model, model->rows, &screen->slopes[k]));
  for (int k = 0; k < ANCHORS; k++)
    PetscCall(ModelNew(model, model->columns, &screen->gradients[k]));
  PetscCall(ModelNew(model, screen->most, &screen->wanted));
  PetscCall(ModelNew(model, screen->most, &screen->products));
  PetscCall(ModelNew(model, screen->most + 1, &screen->places));
  PetscCall(ModelNew(model, model->channel->size, &screen->counts));
  return ModelNew(model, model->channel->size, &screen->starts);
}

static void KeepAnchor(Screen *screen, const double *gradient) {
  double *oldSlopes = screen->slopes[1];
  double *oldGradient = screen->gradients[1];
  screen->slopes[1] = screen->slopes[0];
  screen->slopes[0] = screen->slopes[ANCHORS];
  screen->slopes[ANCHORS] = oldSlopes;
  screen->gradients[1] = screen->gradients[0];
  screen->gradients[0] = oldGradient;
  CopyReals(oldGradient, gradient, screen->model->columns);
  screen->anchors = PetscMin(screen->anchors + 1, ANCHORS);
}

/* Least squares for c. An anchor that is not there yet is 0. */
static PetscErrorCode FitSlopes(const Screen *screen, double c[ANCHORS], double *error) {
  const double *w = screen->curvature->rows;
  double *const *u = screen->slopes;
  double g[ANCHORS + 1][ANCHORS + 1] = {{0}};
  for (PetscInt i = 0; i < screen->model->rows; i++) {
    const double inverse = 1 / Larger(w[i], DBL_MIN);
    for (int k = 0; k <= ANCHORS; k++) {
      for (int l = 0; l <= k; l++) g[k][l] += u[k][i] * inverse * u[l][i];
    }
  }
  PetscCall(ChannelSum(screen->model->channel, g[0], sizeof g / sizeof(double)));
  const double overlap = g[1][0] / g[0][0];
  const double rest = g[1][1] - overlap * g[1][0];
  c[1] = rest > 1e3 * doubt * g[1][1] ? (g[2][1] - overlap * g[2][0]) / rest : 0;
  c[0] = g[2][0] / g[0][0] - overlap * c[1];
  const double squares = g[2][2] + c[0] * (c[0] * g[0][0] + 2 * (c[1] * g[1][0] - g[2][0])) +
                         c[1] * (c[1] * g[1][1] - 2 * g[2][1]);
  const double size = sqrt(g[2][2]) + fabs(c[0]) * sqrt(g[0][0]) + fabs(c[1]) * sqrt(g[1][1]);
  *error = 1.001 * sqrt(squares + doubt * size * size);
  return PETSC_SUCCESS;
}

/* `pull` is the most by which the gradient may draw an entry from 0, over the margin. */
VECTORISED static void Estimate(const Screen *screen, Chunk s, const double c[ANCHORS],
                                double error, double margin, double *gradient, double *pull) {
  const double *newer = screen->gradients[0] + s.at;
  const double *older = screen->gradients[1] + s.at;
  const double *squares = screen->curvature->diagonal + s.at;
  const double factors[] = {c[0], c[1], 1 / margin};
#pragma omp simd
  for (PetscInt j = 0; j < s.count; j++) {
    const double v = gradient[j] = factors[0] * newer[j] + factors[1] * older[j];
    const double up = s.upper[j] > 0 ? -v : -INFINITY;
    const double down = s.lower[j] < 0 ? v : -INFINITY;
    pull[j] = factors[2] * Larger(Larger(up, down) + error * sqrt(squares[j]), 0);
  }
}

/* Lists this rank's entries that need their products, and stops beyond the most. */
static int Sift(const Screen *screen, const Support *support, const double c[ANCHORS], double error,
                double margin, double *gradient) {
  const Penalty *penalty = &screen->model->penalty;
  double *pull = penalty->work[0];
  int count = 0;
  FOR_CHUNKS (penalty, s) {
    Estimate(screen, *s, c, error, margin, gradient + s->at, pull);
    penalty->g->kind->nonsmooth->shrink(penalty->g, s, pull);
    for (PetscInt j = 0; j < s->count; j++) {
      if (pull[j] == 0 && !support->needed[s->at + j]) continue;
      screen->places[count++] = s->at + j;
      if (count > screen->most) return count;
    }
  }
  return count;
}

static PetscErrorCode MultiplyWanted(Screen *screen, const Support *support, int total,
                                     double *gradient) {
  const Model *model = screen->model;
  Channel *channel = model->channel;
  const int first = screen->starts[channel->rank];
  const int count = screen->counts[channel->rank];
  memset(screen->wanted, 0, (size_t)total * sizeof(Column));
  for (int k = 0; k < count; k++) {
    const PetscInt j = screen->places[k];
    screen->wanted[first + k] =
        support->sorted ? support->sorted[j] : CoordinatesColumn(&model->coordinates, j);
  }
  PetscCall(ChannelSum(channel, &screen->wanted->index,
                       total * (PetscInt)(sizeof(Column) / sizeof(double))));
  PetscCall(ColumnsMultiplyTransposed(model->coordinates.given, channel, screen->wanted, total,
                                      screen->slopes[ANCHORS], screen->products));
  for (int k = 0; k < count; k++) gradient[screen->places[k]] = screen->products[first + k];
  return PETSC_SUCCESS;
}

/* All but the last product, if too many columns need it. */
static PetscErrorCode SweepFew(Screen *screen, const Support *support, Sweep sweep, double margin,
                               bool *done) {
  const Model *model = screen->model;
  Channel *channel = model->channel;
  double c[ANCHORS];
  double error = 0;
  int64_t total = 0;
  IN_PHASE(channel, PHASE_SWEEP);
  PetscCall(ColumnsMultiply(model->coordinates.given, channel, support->columns, support->count,
                            support->x, sweep.product));
  sweep.map(sweep.context, 0, model->rows, &screen->slopes[ANCHORS]);
  PetscCall(FitSlopes(screen, c, &error));
  if (!isfinite(error)) return PETSC_SUCCESS;
  const int own = Sift(screen, support, c, error, margin, sweep.out[0]);
  ChannelBegin(channel, GatherTraffic(channel->size, channel->size / 2.0));
  PetscCallMPI(MPI_Allgather(&own, 1, MPI_INT, screen->counts, 1, MPI_INT, channel->comm));
  ChannelEnd(channel);
  for (int rank = 0; rank < channel->size; total += screen->counts[rank++])
    screen->starts[rank] = (int)PetscMin(total, screen->most);
  *done = total <= screen->most;
  return *done ? MultiplyWanted(screen, support, (int)total, sweep.out[0]) : PETSC_SUCCESS;
}

typedef struct {
  const Sweep *sweep;
  double *slopes;
} Tap;

static void KeepSlopes(void *context, PetscInt first, PetscInt count, double *const u[]) {
  const Tap *tap = context;
  tap->sweep->map(tap->sweep->context, first, count, u);
  CopyReals(tap->slopes + first, u[0], count);
}

PetscErrorCode ScreenSweep(Screen *screen, const Support *support, Sweep sweep, double *margin) {
  const Model *model = screen->model;
  const bool few = support && support->count < screen->most;
  bool done = false;
  if (few && screen->anchors) PetscCall(SweepFew(screen, support, sweep, *margin, &done));
  if (done) return PETSC_SUCCESS;
  *margin = 0;
  if (!few) return ModelSweep(model, sweep);
  if (!screen->counts) PetscCall(Allocate(screen));
  Tap tap = {&sweep, screen->slopes[ANCHORS]};
  PetscCall(ModelSweep(model,
                       screen->anchors
                           ? TransposedSweep(tap.slopes, sweep.out[0])
                           : (Sweep){sweep.x, sweep.product, 1, KeepSlopes, &tap, {sweep.out[0]}}));
  KeepAnchor(screen, sweep.out[0]);
  return PETSC_SUCCESS;
}
