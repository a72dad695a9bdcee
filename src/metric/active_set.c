#include "metric/active_set.h"

#include "operator/vector.h"

/* Just above the rounding of G. Along dependent columns the step is then long, and ends at a kink.
 */
static const double leastShare = 1e-12;

/* A violation below this share of its terms is their rounding. */
static const double rounding = 1e-13;

/* More entries at once save rounds, but those that are alike have to leave again one by one. */
enum { LEAST_BATCH = 8, BATCH_DIVISOR = 4 };

/* Whether a new factor of this size is cheaper than removing so many entries one by one. */
static bool AreMany(int crossing, int size) {
  return size >= 150 && crossing >= 10 + size / 50;
}

/* Rounding can make the rounds go in circles. Each descends, so any of them may be the last. */
enum { MOST_ROUNDS = 100 };

PetscErrorCode ActiveSetCreate(int capacity, Pool *pool, ActiveSet *set) {
  *set = (ActiveSet){.share = leastShare};
  double **arrays[] = {&set->added,       &set->low,      &set->high, &set->before,
                       &set->gradient,    &set->residual, &set->step, &set->factor.cosines,
                       &set->factor.sines};
  for (int k = 0; k < COUNT(arrays); k++) PetscCall(PoolNew(pool, capacity, arrays[k]));
  PetscCall(PoolNew(pool, capacity, &set->order));
  PetscCall(PoolNew(pool, capacity, &set->free));
  return PoolNew(pool, capacity, &set->ranked);
}

PetscErrorCode ActiveSetReserve(ActiveSet *set, int kept, int count) {
  if (count <= set->factor.stride) return PETSC_SUCCESS;
  SCRATCH(pool);
  ActiveSet next = *set;
  /* An odd number of cache lines, so that a column does not fall into few of the cache's sets. */
  next.factor.stride = (count + count / 2) / 16 * 16 + 24;
  const size_t square = (size_t)next.factor.stride * (size_t)next.factor.stride;
  PetscCall(PoolNew(&pool, square, &next.gram));
  PetscCall(PoolNew(&pool, square, &next.factor.rows));
  for (int i = 0; i < kept; i++) CopyReals(GramRow(&next, i), GramRow(set, i), kept);
  for (int i = 0; i < set->factor.size; i++)
    CopyReals(CholeskyRow(&next.factor, i), CholeskyRow(&set->factor, i), i + 1);
  next.squares = pool;
  pool = set->squares;
  *set = next;
  return PETSC_SUCCESS;
}

void ActiveSetForget(ActiveSet *set) {
  while (set->factor.size) set->free[set->order[--set->factor.size]] = false;
}

void ActiveSetHold(ActiveSet *set, int at) {
  set->free[set->order[at]] = false;
  CholeskyRemove(&set->factor, at);
  for (int k = at; k < set->factor.size; k++) {
    set->order[k] = set->order[k + 1];
    set->residual[k] = set->residual[k + 1];
  }
}

void ActiveSetCompact(ActiveSet *set, int count, const int *places) {
  for (int k = set->factor.size - 1; k >= 0; k--) {
    if (places[set->order[k]] < 0) ActiveSetHold(set, k);
  }
  for (int k = 0; k < set->factor.size; k++) set->order[k] = places[set->order[k]];
  for (int i = 0; i < count; i++) {
    const bool free = set->free[i];
    set->free[i] = false;
    if (places[i] < 0) continue;
    set->free[places[i]] = free;
    set->added[places[i]] = set->added[i];
    for (int k = 0; k < count; k++) {
      if (places[k] >= 0) GramRow(set, places[i])[places[k]] = GramRow(set, i)[k];
    }
  }
}

/* The interval around x, or beside it on the side that it falls to, on which g is linear. */
static void ChoosePiece(ActiveSet *set, int j, Unknown u) {
  const bool positive = u.x != 0 ? u.x > 0 : FallUp(u) > FallDown(u);
  set->low[j] = u.radius > 0 && positive ? fmax(u.lower, 0) : u.lower;
  set->high[j] = u.radius > 0 && !positive ? fmin(u.upper, 0) : u.upper;
}

/* Adds those after the factor's own in `order`, up to `size`. */
static bool Factor(ActiveSet *set, const Unknown *unknowns, int size) {
  for (; set->share < 1; set->share *= 100, set->factor.size = 0) {
    for (int i = set->factor.size; i < size; i++) {
      const int j = set->order[i];
      const double *from = GramRow(set, j);
      double *row = CholeskyRow(&set->factor, i);
      for (int k = 0; k <= i; k++) row[k] = from[set->order[k]];
      row[i] += set->added[j] = unknowns[j].ridge + set->share * from[j];
    }
    if (CholeskyExtend(&set->factor, size - set->factor.size)) return true;
  }
  set->factor.size = size;
  ActiveSetForget(set);
  return false;
}

/* Frees the entries that nothing holds, and the worst violators. Returns the new count of free
 * ones. */
static int Release(ActiveSet *set, int count, const Unknown *unknowns) {
  int size = set->factor.size;
  int violators = 0;
  for (int j = 0; j < count; j++) {
    const Unknown u = unknowns[j];
    if (set->free[j]) continue;
    if (!IsHeld(u)) set->order[size++] = j;
    if (IsHeld(u) && Violation(u) > rounding * (fabs(u.gradient) + u.radius))
      set->ranked[violators++] = (Ranked){Violation(u) / sqrt(GramRow(set, j)[j] + u.ridge), j};
  }
  const int batch = PetscMin(violators, LEAST_BATCH + size / BATCH_DIVISOR);
  SelectBest(set->ranked, violators, batch);
  qsort(set->ranked, (size_t)batch, sizeof *set->ranked, ByFallingScore);
  for (int k = 0; k < batch; k++) set->order[size++] = (int)set->ranked[k].index;
  for (int k = set->factor.size; k < size; k++) {
    set->free[set->order[k]] = true;
    ChoosePiece(set, set->order[k], unknowns[set->order[k]]);
  }
  return size;
}

static double Room(const ActiveSet *set, const Unknown *unknowns, int k) {
  const int j = set->order[k];
  const double step = set->step[k];
  return step == 0 ? INFINITY : ((step > 0 ? set->high[j] : set->low[j]) - unknowns[j].x) / step;
}

/* The objective's slope on the entry's piece. */
static double SlopeOnPiece(const ActiveSet *set, int j, Unknown u) {
  return u.gradient + (set->low[j] >= 0 ? 1 : -1) * u.radius;
}

static double EndOfPiece(const ActiveSet *set, int k) {
  return set->step[k] > 0 ? set->high[set->order[k]] : set->low[set->order[k]];
}

static void SetResidual(ActiveSet *set, const Unknown *unknowns) {
  for (int k = 0; k < set->factor.size; k++)
    set->residual[k] = -SlopeOnPiece(set, set->order[k], unknowns[set->order[k]]);
}

/* Sets the Newton step on the free entries, and counts those that it would carry too far. */
static int FindStep(ActiveSet *set, const Unknown *unknowns) {
  int crossing = 0;
  CopyReals(set->step, set->residual, set->factor.size);
  CholeskySolve(&set->factor, set->step);
  for (int k = 0; k < set->factor.size; k++) crossing += Room(set, unknowns, k) < 1;
  return crossing;
}

/* Newton steps, each up to the first kink or bound, until one is whole. The first is set. */
static void MinimiseOnFace(ActiveSet *set, Unknown *unknowns) {
  for (;; FindStep(set, unknowns)) {
    double t = 1;
    for (int k = 0; k < set->factor.size; k++) t = Smaller(Room(set, unknowns, k), t);
    Scale(set->factor.size, 1 - t, set->residual, set->residual);
    for (int k = set->factor.size - 1; k >= 0; k--) {
      const int j = set->order[k];
      const bool blocks = Room(set, unknowns, k) <= t;
      unknowns[j].x = blocks ? EndOfPiece(set, k)
                             : Clip(unknowns[j].x + t * set->step[k], set->low[j], set->high[j]);
      if (blocks) ActiveSetHold(set, k);
    }
    if (!(t < 1)) return;
  }
}

/* Holds every entry that the step would carry too far, at the end of its piece. For many, a new
 * factor from the first of them on is cheaper than removing each. */
static bool HoldCrossing(ActiveSet *set, Unknown *unknowns, int crossing) {
  const int size = set->factor.size;
  const bool many = AreMany(crossing, size);
  int kept = 0;
  for (int k = 0; k < size; k++) {
    const int j = set->order[k];
    if (!(Room(set, unknowns, k) < 1)) continue;
    const double d = EndOfPiece(set, k) - unknowns[j].x;
    unknowns[j].x = EndOfPiece(set, k);
    set->free[j] = false;
    for (int i = 0; d != 0 && i < size; i++) set->residual[i] -= d * GramRow(set, j)[set->order[i]];
  }
  for (int k = size - 1; !many && k >= 0; k--) {
    if (!set->free[set->order[k]]) ActiveSetHold(set, k);
  }
  if (!many) return true;
  for (int k = 0; k < size; k++) {
    if (!set->free[set->order[k]]) {
      set->factor.size = PetscMin(set->factor.size, k);
      continue;
    }
    set->order[kept] = set->order[k];
    set->residual[kept++] = set->residual[k];
  }
  return Factor(set, unknowns, kept);
}

/* Block pivoting (Júdice and Pires, 1994). It reaches the minimiser on a smaller face in a few
 * steps, but that need not be lower than the start. The first step is set. */
static void JumpToFace(ActiveSet *set, Unknown *unknowns, int crossing) {
  for (; crossing; crossing = FindStep(set, unknowns)) {
    if (!HoldCrossing(set, unknowns, crossing)) return;
  }
  for (int k = 0; k < set->factor.size; k++) {
    const int j = set->order[k];
    unknowns[j].x = Clip(unknowns[j].x + set->step[k], set->low[j], set->high[j]);
  }
}

/* Sets `gradient` for the present x, and returns whether any entry has moved. */
static bool FollowMoves(ActiveSet *set, int count, const Unknown *unknowns) {
  bool moved = false;
  for (int j = 0; j < count; j++) set->gradient[j] = unknowns[j].gradient;
  for (int j = 0; j < count; j++) {
    const double d = unknowns[j].x - set->before[j];
    if (d == 0) continue;
    AddScaled(count, set->gradient, d, GramRow(set, j), set->gradient);
    set->gradient[j] += set->added[j] * d;
    moved = true;
  }
  return moved;
}

/* The objective's change by those moves, which stay on their pieces. */
static double Rise(const ActiveSet *set, int count, const Unknown *unknowns) {
  double rise = 0;
  for (int j = 0; j < count; j++) {
    const Unknown u = unknowns[j];
    const double d = u.x - set->before[j];
    if (d != 0) rise += d * (SlopeOnPiece(set, j, u) + (set->gradient[j] - u.gradient) / 2);
  }
  return rise;
}

/* The search may have moved x since the last call, and a weight may have changed. */
static void Reconcile(ActiveSet *set, const Unknown *unknowns) {
  for (int k = 0; k < set->factor.size; k++) {
    const int j = set->order[k];
    const double added = unknowns[j].ridge + set->share * GramRow(set, j)[j];
    if (!(fabs(set->added[j] - added) <= 1e-3 * added)) ActiveSetForget(set);
  }
  for (int k = set->factor.size - 1; k >= 0; k--) {
    ChoosePiece(set, set->order[k], unknowns[set->order[k]]);
    if (IsHeld(unknowns[set->order[k]])) ActiveSetHold(set, k);
  }
}

void ActiveSetSolve(ActiveSet *set, int count, Unknown *unknowns) {
  bool mayJump = true;
  Reconcile(set, unknowns);
  for (int round = 0, fresh = 1; round < MOST_ROUNDS; round++) {
    const int size = Release(set, count, unknowns);
    if ((!fresh && size == set->factor.size) || !Factor(set, unknowns, size)) return;
    for (int j = 0; j < count; j++) set->before[j] = unknowns[j].x;
    SetResidual(set, unknowns);
    const int crossing = FindStep(set, unknowns);
    const bool jumps = mayJump && AreMany(crossing, size);
    if (jumps) JumpToFace(set, unknowns, crossing);
    if (!jumps) MinimiseOnFace(set, unknowns);
    const bool moved = FollowMoves(set, count, unknowns);
    if (jumps && !(Rise(set, count, unknowns) < 0)) {
      for (int j = 0; j < count; j++) unknowns[j].x = set->before[j];
      mayJump = false;
      fresh = 1;
      continue;
    }
    for (int j = 0; j < count; j++) unknowns[j].gradient = set->gradient[j];
    if (!moved && !fresh) return;
    fresh = 0;
  }
}
