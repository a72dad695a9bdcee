#include "objective/checked.h"

#include "operator/operator.h"
#include "operator/vector.h"

static bool IsAllowed(double value, Values values) {
  if (!isfinite(value))
    return (values == LOWER_BOUND && value < 0) || (values == UPPER_BOUND && value > 0);
  if (values == INTEGER) return value == floor(value) && fabs(value) <= INT32_MAX;
  return values != NONNEGATIVE || value >= 0;
}

static PetscErrorCode CopyChecked(Vec from, const char *name, PetscLayout layout, Values values,
                                  const double *weights, double *to) {
  static const char *const rules[] = {"", ", but must be 0 or more",
                                      ", but must be a 32-bit integer", "", ""};
  PetscInt count = 0;
  PetscCall(VecGetLocalSize(from, &count));
  const PetscInt width = WidthOf(layout);
  const bool halved = width * count == layout->n && count < layout->n && VecWidth(from) == 1;
  RequireHere(VecWidth(from) <= width, "%s is complex, where the problem has real numbers", name);
  RequireHere(count == layout->n || halved,
              "%s does not match A: a rank holds %" PetscInt_FMT " entries where it should hold "
              "%" PetscInt_FMT "; MatCreateVecs gives the right layout",
              name, count, layout->n);
  PetscCall(ReadVec(from, to));
  /* A real number has no imaginary part, and a weight or a label is that of both parts. */
  for (PetscInt k = layout->n - 1; halved && k >= 0; k--)
    to[k] = k % 2 && values == ANY_FINITE ? 0 : to[k / 2];
  for (PetscInt k = 0; k < layout->n; k++) {
    const bool usable = IsAllowed(to[k], values);
    if (weights && weights[k] == 0 && !(usable && isfinite(to[k] * to[k]))) {
      to[k] = 0;
      continue;
    }
    RequireHere(usable, "%s: entry %" PetscInt_FMT " (counting from 1) is %g%s%s", name,
                (layout->rstart + k) / width + 1, to[k], rules[values],
                weights && isnan(to[k]) ? "; a weight of 0 leaves a row out" : "");
  }
  return PETSC_SUCCESS;
}

PetscErrorCode ReadChecked(Vec from, const char *role, PetscLayout layout, Values values,
                           const double *weights, double *to) {
  const char *name = NULL;
  PetscCall(NameOf(from, role, &name));
  Together(PetscObjectComm((PetscObject)from),
           CopyChecked(from, name, layout, values, weights, to));
  return PETSC_SUCCESS;
}
