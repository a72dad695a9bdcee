/* For a loss that is not quadratic, the Newton step is repeated with the same Gram matrix and the
 * gradient at its end. That takes products with the members' columns alone, and y tends to the
 * minimiser of the objective itself on the set. */
#include "metric/working_set.h"
#include "operator/vector.h"

/* After the first count, the next step gets a new Gram matrix. */
enum { SLOW_REPEATS = 6, MOST_REPEATS = 12 };

/* Of a step's square in the metric, over the last one's. Beyond it a new Gram matrix is better. */
static const double leastContraction = 0.2;

typedef struct {
  WorkingSet *set;
  const Point *point;
  double *z, *slopes, *firstSlopes; /* a value a row */
  double *move;                     /* from x to y */
  double *change;                   /* of the loss's gradient from x to y */
  double *earlier;                  /* the gradient before the last step, on rank 0 */
  double squares;                   /* of the last step, on rank 0 */
} Repeats;

/* What rank 0 decides. It travels behind the move. */
typedef struct {
  double goesOn, converged;
  double lone; /* the member to be centred at the end, or -1 */
} Decision;

static void FindSlopes(const Model *model, const double *z, double *slopes) {
  const Rows rows = FitAllRows(&model->fit, z);
  model->fit.function->slope(&rows, slopes);
}

static PetscErrorCode Evaluate(Repeats *r) {
  const Model *model = r->set->model;
  IN_PHASE(model->channel, PHASE_SWEEP);
  ColumnCopyMultiply(&r->set->copy, r->move, r->z);
  AddScaled(model->rows, r->z, 1, r->point->z, r->z);
  FindSlopes(model, r->z, r->slopes);
  AddScaled(model->rows, r->slopes, -1, r->firstSlopes, r->slopes);
  ColumnCopyMultiplyTransposed(&r->set->copy, r->slopes, r->change);
  return ChannelSumAtRoot(model->channel, r->change, r->set->count);
}

/* Turns `change` into the true gradient. Returns its squared distance from the model's over its own
 * square, in the columns' own units. */
static double MeasureError(const Repeats *r) {
  const WorkingSet *set = r->set;
  double error = 0;
  double size = 0;
  for (int k = 0; k < set->count; k++) {
    const Unknown u = set->unknowns[k];
    const double diagonal = GramRow(&set->small, k)[k] + u.ridge;
    r->change[k] += set->first[k].gradient + u.ridge * r->move[k];
    error += PetscSqr(r->change[k] - u.gradient) / diagonal;
    size += PetscSqr(r->change[k]) / diagonal;
  }
  return error / size;
}

/* The Gram matrix is mostly off by one factor, which the last step shows. Dividing the gradient's
 * error by it acts as scaling the matrix would. */
static void Correct(const Repeats *r) {
  const WorkingSet *set = r->set;
  double curvature = 0;
  for (int k = 0; k < set->count; k++)
    curvature += (r->change[k] - r->earlier[k]) * (set->unknowns[k].x - set->last[k].x);
  const double factor = Clip(curvature / r->squares, 0.5, 2);
  for (int k = 0; k < set->count; k++)
    set->unknowns[k].gradient += (r->change[k] - set->unknowns[k].gradient) / factor;
  CopyReals(r->earlier, r->change, set->count);
}

/* <H d, d> for the step from those unknowns to the set's. */
static double StepSquares(const WorkingSet *set, const Unknown *from) {
  double sum = 0;
  for (int k = 0; k < set->count; k++)
    sum += (set->unknowns[k].gradient - from[k].gradient) * (set->unknowns[k].x - from[k].x);
  return sum;
}

/* On rank 0; -1 unless there is exactly one. */
static int FindLoneEntry(const WorkingSet *set) {
  int lone = -1;
  int count = 0;
  for (int k = 0; k < set->count; k++) {
    const Unknown u = set->unknowns[k];
    if (u.factor > 0 || u.block >= 0 || isfinite(u.lower) || isfinite(u.upper)) continue;
    lone = k;
    count++;
  }
  return count == 1 ? lone : -1;
}

/* On rank 0. y stays if it is good enough, or if the step does not contract. */
static Decision Repeat(Repeats *r, double tolerance) {
  WorkingSet *set = r->set;
  const size_t bytes = (size_t)set->count * sizeof(Unknown);
  if (MeasureError(r) <= tolerance * tolerance) return (Decision){false, true, FindLoneEntry(set)};
  Correct(r);
  memcpy(set->last, set->unknowns, bytes);
  WorkingSetSolve(set);
  const double squares = StepSquares(set, set->last);
  const bool contracts = squares > 0 && squares <= leastContraction * r->squares;
  if (!contracts) memcpy(set->unknowns, set->last, bytes);
  r->squares = squares;
  return (Decision){contracts, false, -1};
}

/* The duality gap needs a gradient of 0 at an entry that no term acts on, such as an intercept. If
 * there is just one, a Newton step on it alone saves the gap that projection. */
static PetscErrorCode CentreLoneEntry(Repeats *r, int lone) {
  const WorkingSet *set = r->set;
  const Model *model = set->model;
  FillReals(r->move, 0, set->count);
  r->move[lone] = 1;
  if (set->columns[lone].index < 0)
    FillReals(r->firstSlopes, set->columns[lone].scale, model->rows);
  if (set->columns[lone].index >= 0) ColumnCopyMultiply(&set->copy, r->move, r->firstSlopes);
  PetscCall(FitCurvature(&model->fit, r->z, true, r->slopes));
  double curvature = WeightedSquares(model->rows, r->slopes, r->firstSlopes);
  PetscCall(ChannelSumAtRoot(model->channel, &curvature, 1));
  if (!model->channel->rank && curvature > 0) set->unknowns[lone].x -= r->change[lone] / curvature;
  return PETSC_SUCCESS;
}

PetscErrorCode WorkingSetRefine(WorkingSet *set, const Point *point, double tolerance) {
  const Model *model = set->model;
  const bool root = !model->channel->rank;
  const int count = set->count;
  SCRATCH(pool);
  Repeats r = {set, point};
  PetscCall(ModelScratch(
      model, &pool, 3 * (size_t)model->rows + 3 * (size_t)count + sizeof(Decision) / sizeof(double),
      &r.z));
  r.slopes = r.z + model->rows;
  r.firstSlopes = r.slopes + model->rows;
  r.change = r.firstSlopes + model->rows;
  r.earlier = r.change + count;
  r.move = r.earlier + count;
  Decision *decision = (Decision *)(r.move + count);
  FindSlopes(model, point->z, r.firstSlopes);
  if (root) r.squares = StepSquares(set, set->first);
  for (int k = 0; root && k < count; k++) {
    set->last[k] = set->first[k];
    r.earlier[k] = set->first[k].gradient;
  }
  for (int repeat = 0; repeat <= MOST_REPEATS; repeat++) {
    if (repeat) PetscCall(Evaluate(&r));
    if (root) *decision = repeat ? Repeat(&r, tolerance) : (Decision){true, false, -1};
    for (int k = 0; root && k < count; k++) r.move[k] = set->unknowns[k].x - set->first[k].x;
    PetscCall(ChannelBroadcast(model->channel, r.move,
                               (size_t)count * sizeof(double) + sizeof *decision));
    set->outworn = decision->converged == 0 || repeat >= SLOW_REPEATS;
    if (decision->goesOn == 0) break;
  }
  return decision->lone >= 0 ? CentreLoneEntry(&r, (int)decision->lone) : PETSC_SUCCESS;
}
