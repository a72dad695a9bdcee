#include "objective/checked.h"

#include "operator/vector.h"

static bool IsAllowed(double value, Values values) {
  if (!isfinite(value))
    return (values == LOWER_BOUND && value < 0) || (values == UPPER_BOUND && value > 0);
  if (values == INTEGER) return value == floor(value) && fabs(value) <= INT32_MAX;
  if (values == POSITIVE) return value > 0;
  return values != NONNEGATIVE || value >= 0;
}

static PetscErrorCode CheckEntries(const char *name, Order order, Values values,
                                   const double *weights, double *to) {
  static const char *const rules[] = {"",
                                      ", but must be 0 or more",
                                      ", but must be finite and more than 0",
                                      ", but must be a 32-bit integer",
                                      "",
                                      ""};
  for (PetscInt k = 0; k < order.count * order.width; k++) {
    const bool usable = IsAllowed(to[k], values);
    if (weights && weights[k] == 0 && !(usable && isfinite(to[k] * to[k]))) {
      to[k] = values == POSITIVE;
      continue;
    }
    RequireHere(usable, "%s: entry %" PetscInt_FMT " (counting from 1) is %g%s%s", name,
                OrderPlace(order, k / order.width) + 1, to[k], rules[values],
                weights && isnan(to[k]) ? "; a weight of 0 leaves a row out" : "");
  }
  return PETSC_SUCCESS;
}

/* A real number has no imaginary part, and a weight or a label is that of both parts. */
static void Widen(PetscInt count, Values values, double *to) {
  for (PetscInt k = 2 * count - 1; k >= 0; k--)
    to[k] = k % 2 && values == ANY_FINITE ? 0 : to[k / 2];
}

static PetscErrorCode Copy(Vec from, const char *name, PetscLayout layout, Values values,
                           double *to) {
  const PetscInt wanted = LayoutUserCount(layout);
  PetscInt count = 0;
  PetscCall(VecGetLocalSize(from, &count));
  const PetscInt width = WidthOf(layout);
  const bool halved = width * count == wanted && count < wanted && VecWidth(from) == 1;
  RequireHere(VecWidth(from) <= width, "%s is complex, where the problem has real numbers", name);
  RequireHere(count == wanted || halved,
              "%s does not match A: a rank holds %" PetscInt_FMT " entries where it should hold "
              "%" PetscInt_FMT "; MatCreateVecs gives the right layout",
              name, count, wanted);
  PetscCall(ReadVec(from, to));
  if (halved) Widen(count, values, to);
  return PETSC_SUCCESS;
}

PetscErrorCode ReadChecked(Vec from, const char *role, PetscLayout layout, Values values,
                           const double *weights, double *to) {
  MPI_Comm comm = PetscObjectComm((PetscObject)from);
  SCRATCH(pool);
  const char *name = NULL;
  double *copy = to;
  PetscCall(NameOf(from, role, &name));
  if (LayoutIsPermuted(layout)) PetscCall(PoolNewAll(comm, &pool, LayoutUserCount(layout), &copy));
  Together(comm, Copy(from, name, layout, values, copy));
  if (LayoutIsPermuted(layout)) PetscCall(LayoutFromUser(layout, copy, to));
  Together(comm, CheckEntries(name, LayoutOrder(layout), values, weights, to));
  return PETSC_SUCCESS;
}

PetscErrorCode ReadInOrder(Vec from, const char *option, Order order, Values values,
                           const double *weights, double *to) {
  const int width = VecWidth(from);
  SCRATCH(pool);
  PetscLayout layout = NULL;
  PetscInt *indices = NULL;
  double *owned = NULL;
  PetscCall(VecGetLayout(from, &layout));
  Require(layout->comm, width == 1 || (order.width == 2 && values == ANY_FINITE),
          "%s is complex, where the problem has real numbers", option);
  Require(layout->comm, layout->N == order.total * width || layout->N == width,
          "%s has %" PetscInt_FMT " entries, but needs %" PetscInt_FMT, option, layout->N / width,
          order.total);
  PetscCall(PoolNewAll(layout->comm, &pool, order.count * width, &indices));
  PetscCall(PoolNewAll(layout->comm, &pool, layout->n, &owned));
  for (PetscInt k = 0; k < order.count * width; k++) {
    const PetscInt row = OrderPlace(order, k / width);
    indices[k] = (layout->N == width ? 0 : row * width) + k % width;
  }
  PetscCall(ReadVec(from, owned));
  PetscCall(PickEntries(layout, owned, order.count * width, indices, to));
  if (width < order.width) Widen(order.count, values, to);
  Together(layout->comm, CheckEntries(option, order, values, weights, to));
  return PETSC_SUCCESS;
}
