#include "model/checked.h"

#include "base/fault.h"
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
  RequireHere(count == layout->n,
              "%s does not match A: a rank holds %" PetscInt_FMT " entries where it should hold "
              "%" PetscInt_FMT "; MatCreateVecs gives the right layout",
              name, count, layout->n);
  PetscCall(ReadVec(from, to));
  for (PetscInt k = 0; k < count; k++) {
    const bool usable = IsAllowed(to[k], values);
    if (weights && weights[k] == 0 && !(usable && isfinite(to[k] * to[k]))) {
      to[k] = 0;
      continue;
    }
    RequireHere(usable, "%s: entry %" PetscInt_FMT " (counting from 1) is %g%s%s", name,
                layout->rstart + k + 1, to[k], rules[values],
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
