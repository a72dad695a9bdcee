#include "metric/working_set.h"

#include "objective/memory.h"
#include "operator/stored/sparse.h"
#include "operator/vector.h"

/* Its Gram matrix and its factor then take 800 MB each. Mostly the cost limits the set sooner. */
enum { MOST_MEMBERS = 10000 };

/* A new Gram matrix may have so many held members, beyond half as many as the others. */
enum { SPARE_MEMBERS = 40 };

/* A sparse Gram block is centred after its sums, which loses the square of this. */
static const double mostCancellation = 30;

/* The sum can hide the change in a column with few entries, so a Gram matrix does not last. */
static const double driftPerCost = 0.02;
enum { MOST_REUSES = 3 };

/* Where the step is repeated, a poorer matrix costs only repeats, which show when it is too old. */
static const double repeatedDrift = 3;

/* The curvature of the terms with operators, over the loss's. */
static const double mostCoupled = 1e-2;

/* Its tolerance while some violators are left outside, and otherwise. */
static const double looseTolerance = 1e-4, tightTolerance = 1e-12;

/* A copy of the members' columns may have this share of a rank's entries of A, or so many. */
static const double copiedShare = 0.125, leastCopied = 2e6;

/* Each rank adds up a block of the Gram matrix. Rank 0 keeps that and its factor, and copies both
 * as they grow. The set's vectors come on top, and the quasi-Newton pairs are not yet resident. */
static PetscErrorCode LimitByMemory(const Model *model, double pairBytes, double *members) {
  const double squares = (model->channel->rank ? 1.0 : 5.0) * sizeof(double) * *members * *members;
  const double vectors = VectorsBytes(model, (Vectors){12, 6});
  double share = 1;
  PetscCall(MemoryShareThatFits(
      model->channel->comm, VectorsBytes(model, untouchedVectors) + model->verdictBytes + pairBytes,
      squares + vectors, &share));
  if (share >= 1) return PETSC_SUCCESS;
  double negatedShare = -fmax(share * (squares + vectors) - vectors, 0) / squares;
  PetscCall(ChannelMax(model->channel, &negatedShare, 1));
  *members = floor(*members * sqrt(-negatedShare));
  return PETSC_SUCCESS;
}

/* They enter H by their diagonal alone. */
static PetscErrorCode AreCoupledTermsWeak(const Model *model, const Curvature *curvature,
                                          bool *are) {
  const Penalty *penalty = &model->penalty;
  double share = 0;
  FOR_CHUNKS (penalty, s) {
    CurvatureCoupledDiagonal(model, curvature, 0, s->at, s->count, penalty->work[0]);
    for (PetscInt j = 0; j < s->count; j++)
      share = Larger(penalty->work[0][j] / curvature->diagonal[s->at + j], share);
  }
  PetscCall(ChannelMax(model->channel, &share, 1));
  *are = share <= mostCoupled && !penalty->hasEnvelopes;
  return PETSC_SUCCESS;
}

PetscErrorCode WorkingSetCreate(const Model *model, const Curvature *curvature, double pairBytes,
                                WorkingSet **set) {
  const Penalty *penalty = &model->penalty;
  const Operator *A = model->coordinates.given;
  const double columns = (double)model->op->columnLayout->N;
  double entries = A->entries;
  *set = NULL;
  PetscCall(ChannelSum(model->channel, &entries, 1));
  /* A complex intercept is not a column of ones. */
  const bool hasColumns = OperatorHasEntries(A) ||
                          (A->kind->formColumns && !CoordinatesHaveIntercept(&model->coordinates));
  bool weak = true;
  if (!model->analytic || !model->convex || !PenaltyHasKinks(penalty) || !hasColumns)
    return PETSC_SUCCESS;
  if (penalty->coupledCount) PetscCall(AreCoupledTermsWeak(model, curvature, &weak));
  if (!weak) return PETSC_SUCCESS;
  /* The slots for a plain Mat must not outweigh a rank's share of it. */
  if (A->sparse && (model->op->traits.cancellation > mostCancellation ||
                    (!SparseOf(model->coordinates.given) &&
                     columns > fmax(3 * entries / model->channel->size, 1e6))))
    return PETSC_SUCCESS;
  double members = fmin(columns, MOST_MEMBERS);
  PetscCall(LimitByMemory(model, pairBytes, &members));
  if (members < 1) return PETSC_SUCCESS;
  PetscCall(ModelNew(model, 1, set));
  **set = (WorkingSet){model, curvature, entries, (int)members};
  (*set)->screen = ScreenOf(model, curvature);
  PetscCall(ModelNew(model, model->columns, &(*set)->isMember));
  PetscCall(ModelNew(model, model->columns, &(*set)->radius));
  return ModelNew(model, model->columns, &(*set)->score);
}

void WorkingSetDestroy(WorkingSet *set) {
  if (set) PoolFree(&set->small.squares);
  if (set) PoolFree(&set->copy.pool);
}

static Unknown UnknownAt(const WorkingSet *set, const Point *point, PetscInt j) {
  const Penalty *penalty = &set->model->penalty;
  const Chunk *s = PenaltyChunkOf(penalty, j);
  const Block block = ChunkBlockOf(s, j - s->at);
  const double first = (double)(set->model->op->columnLayout->rstart + s->at + block.from);
  j -= s->at;
  return (Unknown){point->x[s->at + j],
                   point->gradient[s->at + j],
                   set->radius[s->at + j],
                   s->lower[j],
                   s->upper[j],
                   .factor = s->factor[j],
                   .block = s->blocks.count ? first : -1,
                   .blockWeight = block.weight};
}

/* A score is the violation in the loss's diagonal metric, and infinite in the support. */
VECTORISED static void Score(const WorkingSet *set, const Chunk *chunk, const Point *point,
                             double counts[3]) {
  const Chunk s = *chunk;
  const double *x = point->x + s.at;
  const double *gradient = point->gradient + s.at;
  const double *radius = set->radius + s.at;
  const double *diagonal = set->curvature->diagonal + s.at;
  double *score = set->score + s.at;
  double support = 0;
  double violators = 0;
#pragma omp simd reduction(+ : support, violators)
  for (PetscInt j = 0; j < s.count; j++) {
    const Unknown u = {x[j], gradient[j], radius[j], s.lower[j], s.upper[j]};
    const double violation = Violation(u) / sqrt(diagonal[j]);
    score[j] = IsHeld(u) ? Smaller(violation, DBL_MAX) : INFINITY;
    support += IsHeld(u) ? 0.0 : 1.0;
    violators += (IsHeld(u) & (violation > 0)) ? 1.0 : 0.0;
  }
  counts[0] += support;
  counts[1] += support;
  counts[2] += violators;
}

/* A block's entries share its score: the length of the prox step from 0. Only violators have one.
 */
static void ScoreBlocks(const WorkingSet *set, const Chunk *s, const Point *point,
                        double counts[3]) {
  const Penalty *penalty = &set->model->penalty;
  const double *x = point->x + s->at;
  const double *diagonal = set->curvature->diagonal + s->at;
  double *step = penalty->work[0];
  double *y = penalty->work[1];
  Invert(s->count, 1, diagonal, step);
  penalty->g->kind->nonsmooth->prox(penalty->g, s, (Prox){x, point->gradient + s->at, step, y});
  for (PetscInt k = 0; k < s->blocks.count; k++) {
    const Block b = BlockAt(s, k);
    const PetscInt size = b.to - b.from;
    const bool held = LargestMagnitude(size, x + b.from) == 0;
    const double squares = WeightedSquares(size, diagonal + b.from, y + b.from);
    const double violation =
        squares > 0 ? Smaller(sqrt(squares / (double)size), DBL_MAX) : -INFINITY;
    FillReals(set->score + s->at + b.from, held ? violation : INFINITY, size);
    counts[0] += held ? 0 : (double)size;
    counts[1] += held ? 0 : (double)size;
    counts[2] += held && squares > 0 ? (double)size : 0;
  }
}

/* A member's place among this rank's entries, or -1. */
static PetscInt LocalIndex(const WorkingSet *set, int k) {
  const PetscInt j = set->members[k] - set->model->op->columnLayout->rstart;
  return j >= 0 && j < set->model->columns ? j : -1;
}

PetscErrorCode WorkingSetSurvey(WorkingSet *set, const Point *point) {
  const Model *model = set->model;
  double counts[3] = {0};
  FOR_CHUNKS (&model->penalty, s) {
    ChunkRadii(&model->penalty, s, set->radius + s->at);
    (s->blocks.count ? ScoreBlocks : Score)(set, s, point, counts);
  }
  for (int k = 0; k < set->count; k++) {
    const PetscInt j = LocalIndex(set, k);
    if (j >= 0 && set->score[j] > 0) counts[isinf(set->score[j]) ? 1 : 2]--;
  }
  PetscCall(ChannelSum(model->channel, counts, 3));
  set->support = counts[0];
  set->absent = counts[1];
  set->violators = counts[2];
  return PETSC_SUCCESS;
}

static PetscErrorCode CreateSolvers(WorkingSet *set) {
  PetscCall(PoolNew(set->model->pool, set->capacity, &set->first));
  PetscCall(PoolNew(set->model->pool, set->capacity, &set->last));
  PetscCall(ActiveSetCreate(set->capacity, set->model->pool, &set->small));
  return BlockSetCreate(HasBlocks(set) ? set->capacity : 0, set->model->pool, &set->blocks);
}

static PetscErrorCode LimitCopy(WorkingSet *set) {
  const Model *model = set->model;
  const Operator *A = model->coordinates.given;
  const double all = A->sparse ? A->entries : (double)A->rows * (double)model->op->columnLayout->N;
  const double most = fmin(fmax(copiedShare * all, leastCopied), all + 1);
  double share = 0;
  if (CurvatureIsConstant(model) || model->fit.dual) return PETSC_SUCCESS;
  PetscCall(MemoryShareThatFits(model->channel->comm, model->verdictBytes,
                                3 * sizeof(double) * most, &share));
  if (share >= 1) set->mostCopied = most;
  return PETSC_SUCCESS;
}

static PetscErrorCode Allocate(WorkingSet *set) {
  const Model *model = set->model;
  PetscCall(LimitCopy(set));
  PetscCall(ModelNew(model, set->capacity, &set->members));
  PetscCall(ModelNew(model, set->capacity, &set->columns));
  PetscCall(ModelNew(model, set->capacity, &set->unknowns));
  PetscCall(ModelNew(model, model->rows, &set->weights));
  PetscCall(ModelNew(model, SlotCount(model->coordinates.given), &set->slots));
  if (model->penalty.separableCount || model->penalty.coupledCount)
    PetscCall(ModelNew(model, model->columns, &set->ridge));
  if (model->coordinates.reordered) PetscCall(ModelNew(model, model->columns, &set->sorted));
  if (model->coordinates.reordered)
    PetscCall(CoordinatesSortedColumns(&model->coordinates, set->sorted));
  Together(model->channel->comm, model->channel->rank ? PETSC_SUCCESS : CreateSolvers(set));
  return PETSC_SUCCESS;
}

/* Where the rows' curvature has changed by a small share, a step with the old Gram matrix leaves
 * about that share of the error. It is taken if a new matrix would cost more than further steps. */
static PetscErrorCode Reweigh(WorkingSet *set, const Point *point) {
  const Model *model = set->model;
  SCRATCH(pool);
  double *weights = NULL;
  double sums[2] = {0, 0};
  if (set->known && CurvatureIsConstant(model)) return PETSC_SUCCESS;
  PetscCall(ModelScratch(model, &pool, model->rows, &weights));
  PetscCall(CurvatureOfRows(model, point, true, weights));
  for (PetscInt i = 0; i < model->rows; i++) {
    sums[0] += fabs(weights[i] - set->weights[i]);
    sums[1] += weights[i];
  }
  PetscCall(ChannelSum(model->channel, sums, 2));
  const double allowed = driftPerCost * fmin(WorkingSetStepCost(set), 4) * sums[1];
  const bool serves = set->copy.ready ? sums[0] <= repeatedDrift * allowed && !set->outworn
                                      : sums[0] <= allowed && ++set->reuses <= MOST_REUSES;
  if (set->known && serves) return PETSC_SUCCESS;
  set->known = set->reuses = 0;
  CopyReals(set->weights, weights, model->rows);
  return PETSC_SUCCESS;
}

/* Members that are held stay for as long as their Gram rows or their copy do, unless they are too
 * many. They may join again at once. */
static PetscErrorCode Prune(WorkingSet *set) {
  const Model *model = set->model;
  const double count = set->count + set->absent + WorkingSetGrowth(set);
  SCRATCH(pool);
  double *scores = NULL;
  int *places = NULL;
  int kept = 0;
  const double most = set->known        ? 2.5 * fmax(set->support, WorkingSetCheapCount(set))
                      : set->copy.ready ? 1.5 * set->support + SPARE_MEMBERS
                                        : -1;
  if (count <= fmin(set->capacity, most)) {
    if (!model->channel->rank && !set->known) ActiveSetForget(&set->small);
    return PETSC_SUCCESS;
  }
  set->copy.ready = false;
  PetscCall(ModelScratch(model, &pool, set->count, &scores));
  PetscCall(ModelScratch(model, &pool, set->count, &places));
  for (int k = 0; k < set->count; k++)
    scores[k] = LocalIndex(set, k) < 0 ? 0 : set->score[LocalIndex(set, k)];
  PetscCall(ChannelSum(model->channel, scores, set->count));
  for (int k = 0; k < set->count; k++) {
    const bool stays = scores[k] == INFINITY;
    if (!stays && LocalIndex(set, k) >= 0) set->isMember[LocalIndex(set, k)] = false;
    set->violators += !stays && scores[k] > 0;
    places[k] = stays ? kept : -1;
    if (stays) set->members[kept++] = set->members[k];
  }
  if (!model->channel->rank && !set->known) ActiveSetForget(&set->small);
  if (!model->channel->rank && set->known) ActiveSetCompact(&set->small, set->count, places);
  set->count = kept;
  set->known = PetscMin(set->known, kept);
  return PETSC_SUCCESS;
}

/* This rank's best `most` that are not members, in the first of twice as many places. */
static int FindBest(const WorkingSet *set, int most, Ranked *best) {
  double least = -INFINITY;
  int count = 0;
  for (PetscInt j = 0; j < set->model->columns; j++) {
    if (!(set->score[j] > least) || set->isMember[j]) continue;
    best[count++] = (Ranked){set->score[j], set->model->op->columnLayout->rstart + j};
    if (count < 2 * most) continue;
    SelectBest(best, count, most);
    count = most;
    least = best[most - 1].score;
  }
  if (count > most) SelectBest(best, count, most);
  return PetscMin(count, most);
}

static int Ascending(const void *a, const void *b) {
  return (*(const PetscInt *)a > *(const PetscInt *)b) -
         (*(const PetscInt *)a < *(const PetscInt *)b);
}

/* Equal scores rank in the order of their entries, so only the block of the lowest can be
 * incomplete. */
static PetscErrorCode DropPartOfBlock(WorkingSet *set, int first, PetscInt lowest) {
  const PetscInt j = lowest - set->model->op->columnLayout->rstart;
  double part = 0;
  if (j >= 0 && j < set->model->columns) {
    const Chunk *s = PenaltyChunkOf(&set->model->penalty, j);
    const Block b = ChunkBlockOf(s, j - s->at);
    part = j + 1 < s->at + b.to ? (double)(j + 1 - s->at - b.from) : 0;
  }
  PetscCall(ChannelSum(set->model->channel, &part, 1));
  const int count = set->count;
  set->count = first;
  for (int k = first; k < count; k++) {
    if (set->members[k] > lowest || set->members[k] <= lowest - (PetscInt)part)
      set->members[set->count++] = set->members[k];
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Grow(WorkingSet *set) {
  const Model *model = set->model;
  Channel *channel = model->channel;
  const int most = (int)fmin(set->absent + WorkingSetGrowth(set), set->capacity - set->count);
  const int first = set->count;
  SCRATCH(pool);
  Ranked *own = NULL;
  Ranked *all = NULL;
  if (!most) return PETSC_SUCCESS;
  PetscCall(ModelScratch(model, &pool, 2 * most, &own));
  PetscCall(ModelScratch(model, &pool, (size_t)most * (size_t)channel->size, &all));
  for (int k = FindBest(set, most, own); k < most; k++) own[k] = (Ranked){-INFINITY, -1};
  const int bytes = most * (int)sizeof *own;
  ChannelBegin(channel, GatherTraffic(channel->size, 2.0 * most * channel->size));
  PetscCallMPI(MPI_Allgather(own, bytes, MPI_BYTE, all, bytes, MPI_BYTE, channel->comm));
  ChannelEnd(channel);
  SelectBest(all, most * channel->size, most);
  for (int k = 0; k < most; k++) {
    if (all[k].index >= 0) set->members[set->count++] = all[k].index;
  }
  /* So that a row is read from left to right. */
  qsort(set->members + first, (size_t)(set->count - first), sizeof *set->members, Ascending);
  if (HasBlocks(set) && all[most - 1].index >= 0)
    PetscCall(DropPartOfBlock(set, first, all[most - 1].index));
  for (int k = first; k < set->count; k++) {
    if (LocalIndex(set, k) >= 0) set->isMember[LocalIndex(set, k)] = true;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode UpdateGram(WorkingSet *set) {
  const Model *model = set->model;
  const int from = set->known;
  const int count = set->count;
  SCRATCH(pool);
  double *rows = NULL;
  for (int k = 0; k < count; k++) {
    const PetscInt j = LocalIndex(set, k);
    set->columns[k] = j < 0         ? (Column){0}
                      : set->sorted ? set->sorted[j]
                                    : CoordinatesColumn(&model->coordinates, j);
  }
  PetscCall(ChannelSum(model->channel, &set->columns->index,
                       count * (PetscInt)(sizeof(Column) / sizeof(double))));
  if (set->mostCopied > 0 && !(set->copy.ready && set->copy.count == count)) {
    PetscCall(ColumnCopyFill(&set->copy, model->coordinates.given, model->channel, set->columns,
                             count, set->slots, set->mostCopied));
  }
  if (from == count) return PETSC_SUCCESS;
  PetscCall(ModelScratch(model, &pool, (count - from) * count, &rows));
  PetscCall(ColumnGram(model->coordinates.given, model->channel, set->weights, set->columns, from,
                       count, set->slots, &set->copy, rows));
  PetscCall(ChannelSumAtRoot(model->channel, rows, (count - from) * count));
  Together(model->channel->comm,
           model->channel->rank ? PETSC_SUCCESS : ActiveSetReserve(&set->small, from, count));
  for (int i = from; !model->channel->rank && i < count; i++, rows += count) {
    for (int k = 0; k <= i; k++) GramRow(&set->small, i)[k] = GramRow(&set->small, k)[i] = rows[k];
  }
  set->known = count;
  return PETSC_SUCCESS;
}

/* The ridge is the penalties' curvature, and a trace of the diagonal for a column without any. */
static PetscErrorCode Gather(WorkingSet *set, const Point *point) {
  const Model *model = set->model;
  const double *diagonal = set->curvature->diagonal;
  if (set->ridge) {
    CurvatureCoupledDiagonal(model, set->curvature, 1, 0, model->columns, set->ridge);
    PenaltyAddCurvature(&model->penalty, point, set->ridge);
  }
  for (int k = 0; k < set->count; k++) {
    const PetscInt j = LocalIndex(set, k);
    set->unknowns[k] = j < 0 ? (Unknown){0} : UnknownAt(set, point, j);
    if (j >= 0)
      set->unknowns[k].ridge = (set->ridge ? set->ridge[j] - diagonal[j] : 0) + 1e-14 * diagonal[j];
  }
  return ChannelSumAtRoot(model->channel, &set->unknowns->x,
                          set->count * (int)(sizeof(Unknown) / sizeof(double)));
}

static bool LeavesViolators(const WorkingSet *set) {
  return set->violators > WorkingSetGrowth(set);
}

void WorkingSetSolve(WorkingSet *set) {
  if (!HasBlocks(set)) ActiveSetSolve(&set->small, set->count, set->unknowns);
  if (!HasBlocks(set)) return;
  BlockSetSolve(&set->blocks, &set->small, set->model->penalty.g,
                LeavesViolators(set) ? looseTolerance : tightTolerance, set->count, set->unknowns);
}

PetscErrorCode WorkingSetStep(WorkingSet *set, const Point *point, double tolerance, double *y) {
  Channel *channel = set->model->channel;
  if (!set->members) PetscCall(Allocate(set));
  PetscCall(Reweigh(set, point));
  PetscCall(Prune(set));
  PetscCall(Grow(set));
  PetscCall(UpdateGram(set));
  PetscCall(Gather(set, point));
  if (!channel->rank) {
    memcpy(set->first, set->unknowns, (size_t)set->count * sizeof(Unknown));
    WorkingSetSolve(set);
  }
  if (set->copy.ready && !LeavesViolators(set)) PetscCall(WorkingSetRefine(set, point, tolerance));
  PetscCall(ChannelBroadcast(channel, set->unknowns, (size_t)set->count * sizeof(Unknown)));
  CopyReals(y, point->x, set->model->columns);
  for (int k = 0; k < set->count; k++) {
    if (LocalIndex(set, k) >= 0 && isfinite(set->unknowns[k].x))
      y[LocalIndex(set, k)] = set->unknowns[k].x;
  }
  return PETSC_SUCCESS;
}

typedef struct {
  Screen *screen;
  const Support *support;
  double *margin;
} Screened;

static PetscErrorCode SweepScreened(void *context, Sweep sweep) {
  const Screened *screened = context;
  return ScreenSweep(screened->screen, screened->support, sweep, screened->margin);
}

PetscErrorCode WorkingSetAim(WorkingSet *set, const Point *point, double margin, Ray *ray) {
  const Model *model = set->model;
  SCRATCH(pool);
  Column *columns = NULL;
  double *x = NULL;
  PetscInt own = 0; /* entries that a bound holds away from 0 */
  int count = 0;
  PetscCall(ModelScratch(model, &pool, set->count, &columns));
  PetscCall(ModelScratch(model, &pool, set->count, &x));
  for (int k = 0; k < set->count; k++) {
    columns[count] = set->columns[k];
    x[count] = set->unknowns[k].x;
    own += !isfinite(x[count]);
    count += x[count] != 0;
  }
  for (PetscInt j = 0; set->screen.most && j < model->columns; j++)
    own += (ray->y[j] != 0) & !set->isMember[j];
  double outside = (double)own;
  PetscCall(ChannelSum(model->channel, &outside, 1));
  const Support support = {count, columns, x, set->isMember, set->sorted};
  Screened screened = {&set->screen, outside > 0 ? NULL : &support, &margin};
  PetscCall(RayAimAfresh(ray, point, SweepScreened, &screened));
  ray->margin = margin;
  return PETSC_SUCCESS;
}
