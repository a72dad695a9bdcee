#include "metric/block_newton.h"

#include "operator/vector.h"

/* A block is factored anew once its diagonal has changed by this factor. */
static const double mostChange = 1.5;

/* Of the residual's square in the factor's inverse. */
static const double tolerance = 1e-4;

/* A factor costs as much as a step for so many of its rows, and a removal as one step. */
static const double rowsPerStep = 30;

typedef struct {
  BlockNewton own;
  ActiveSet *set;
  int blocks, count;
  const PetscInt *starts;
} System;

#define FOR_ENTRIES(s, k, j) for (PetscInt j = (s)->starts[k]; j < (s)->starts[(k) + 1]; j++)

PetscErrorCode BlockNewtonCreate(int capacity, Pool *pool, BlockNewton *newton) {
  double **arrays[] = {&newton->added, &newton->radial, &newton->search, &newton->image};
  for (int k = 0; k < COUNT(arrays); k++) PetscCall(PoolNew(pool, capacity, arrays[k]));
  return PoolNew(pool, 1, &newton->excess);
}

static bool IsOutdated(const System *s, int k) {
  FOR_ENTRIES (s, k, j) {
    const double now = s->own.added[j];
    const double then = s->set->added[j];
    if (s->set->free[j] == isnan(now)) return true;
    if (s->set->free[j] && !(now <= mostChange * then && then <= mostChange * now)) return true;
  }
  return false;
}

/* Removes the outdated blocks, or all if that is cheaper. */
static void Shrink(const System *s) {
  ActiveSet *set = s->set;
  double *leaves = s->own.image;
  const double size = set->factor.size;
  double cost = *s->own.excess;
  for (int k = 0; k < s->blocks; k++)
    FillReals(leaves + s->starts[k], IsOutdated(s, k), s->starts[k + 1] - s->starts[k]);
  for (int i = 0; i < set->factor.size; i++) cost += leaves[set->order[i]] * (1 - i / size);
  if (cost > size / rowsPerStep) ActiveSetForget(set);
  for (int i = set->factor.size - 1; i >= 0; i--) {
    if (leaves[set->order[i]] > 0) ActiveSetHold(set, i);
  }
  if (!set->factor.size) *s->own.excess = 0;
}

static bool Extend(const System *s) {
  ActiveSet *set = s->set;
  const double *radial = s->own.radial;
  int size = set->factor.size;
  for (int k = 0; k < s->blocks; k++) {
    const int first = size;
    FOR_ENTRIES (s, k, j) {
      if (set->free[j] || isnan(s->own.added[j])) continue;
      const double *from = GramRow(set, (int)j);
      double *row = CholeskyRow(&set->factor, size);
      set->free[j] = true;
      set->order[size] = (int)j;
      for (int i = 0; i <= size; i++) row[i] = from[set->order[i]];
      for (int i = first; i <= size; i++) row[i] -= radial[j] * radial[set->order[i]];
      row[size++] += set->added[j] = s->own.added[j];
    }
  }
  const bool definite = CholeskyExtend(&set->factor, size - set->factor.size);
  if (!definite) ActiveSetForget(set);
  return definite;
}

/* image = the matrix times `search`, which is 0 at the held entries. */
static void Apply(const System *s) {
  const BlockNewton *own = &s->own;
  for (int k = 0; k < s->blocks; k++) {
    double along = 0;
    FOR_ENTRIES (s, k, j) along += own->radial[j] * own->search[j];
    FOR_ENTRIES (s, k, j) {
      if (!s->set->free[j]) continue;
      own->image[j] = Dot(s->count, GramRow(s->set, (int)j), own->search) +
                      own->added[j] * own->search[j] - along * own->radial[j];
    }
  }
}

/* Every iterate is a direction of descent. A factor of the matrix itself needs no product. */
static void Iterate(const System *s, bool exact, double *direction) {
  ActiveSet *set = s->set;
  const BlockNewton *own = &s->own;
  const int size = set->factor.size;
  double first = 0;
  double earlier = INFINITY;
  FillReals(own->search, 0, s->count);
  for (int step = 0; step <= 2 + size / rowsPerStep; step++) {
    CopyReals(set->step, set->residual, size);
    CholeskySolve(&set->factor, set->step);
    const double squares = Dot(size, set->residual, set->step);
    if (!step) first = squares;
    if (!(squares > tolerance * first)) return;
    for (int i = 0; i < size; i++)
      own->search[set->order[i]] = set->step[i] + squares / earlier * own->search[set->order[i]];
    if (exact) CopyReals(direction, own->search, s->count);
    if (exact) return;
    Apply(s);
    double curvature = 0;
    for (int i = 0; i < size; i++)
      curvature += own->search[set->order[i]] * own->image[set->order[i]];
    *own->excess += step > 0;
    if (!(curvature > 0)) *own->excess = INFINITY;
    if (!(curvature > 0)) return;
    AddScaled(s->count, direction, squares / curvature, own->search, direction);
    for (int i = 0; i < size; i++)
      set->residual[i] -= squares / curvature * own->image[set->order[i]];
    earlier = squares;
  }
}

bool BlockNewtonSolve(BlockNewton newton, ActiveSet *set, int blocks, const PetscInt *starts,
                      const double *gradient, double *direction) {
  const System s = {newton, set, blocks, (int)starts[blocks], starts};
  Shrink(&s);
  bool exact = !set->factor.size;
  if (!Extend(&s)) {
    if (exact || !Extend(&s)) return false;
    exact = true;
  }
  FillReals(direction, 0, s.count);
  for (int i = 0; i < set->factor.size; i++) set->residual[i] = -gradient[set->order[i]];
  Iterate(&s, exact, direction);
  return true;
}
