/* A Jacobian against differences of its function, and against its own transpose. */
#include "base/random.h"
#include "driver/forward_model.h"
#include "operator/vector.h"

/* Relative to x. A long step suffers from F's curvature and a short one from its rounding, so one
 * of them must agree. */
static const double steps[] = {1e-5, 1e-3, 1e-7};
static const double tolerance = 1e-3;

/* Each entry moves in its own scale, and away from a bound that is near. */
static PetscErrorCode DrawDirection(Vec x, const PerEntry *lower, const PerEntry *upper, Vec v) {
  PetscLayout layout = NULL;
  const double *at = NULL;
  double *values = NULL;
  double usual = 0;
  PetscCall(VecGetLayout(x, &layout));
  PetscCall(VecNorm(x, NORM_1, &usual));
  usual = usual > 0 ? usual / (double)layout->N : 1;
  PetscCall(VecGetArrayRead(x, &at));
  PetscCall(VecGetArray(v, &values));
  for (PetscInt j = 0; j < layout->n; j++) {
    const double draw = RandomUniform((RandomStream){0, 0x1ac}, 0, layout->rstart + j);
    const double size = (at[j] != 0 ? fabs(at[j]) : usual) * (draw < 0.5 ? draw - 1 : draw);
    const double reach = 2 * steps[1] * fabs(size);
    const bool up = at[j] + reach <= Nth(upper, j);
    const bool down = at[j] - reach >= Nth(lower, j);
    values[j] = up && down ? size : up ? fabs(size) : down ? -fabs(size) : 0;
  }
  PetscCall(VecRestoreArray(v, &values));
  return VecRestoreArrayRead(x, &at);
}

/* (4 F(x + hv) - F(x + 2hv) - 3 F(x)) / 2h. */
static PetscErrorCode Difference(ForwardModel *f, Vec x, Vec value, Vec v, double h, Vec out,
                                 bool *failed) {
  PetscCall(VecAXPBY(out, -3 / (2 * h), 0, value));
  *failed = false;
  for (int k = 1; k <= 2 && !*failed; k++) {
    PetscCall(VecWAXPY(f->x, k * h, v, x));
    PetscCall(ForwardModelEvaluate(f, failed));
    if (!*failed) PetscCall(VecAXPY(out, (k == 1 ? 4 : -1) / (2 * h), f->value));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode CheckTranspose(ForwardModel *f, Vec v, Vec product) {
  VEC(back);
  double dots[2] = {0, 0};
  PetscCall(VecDuplicate(v, &back));
  PetscCall(FaultShareCode(f->comm, MatMultTranspose(f->J, product, back),
                           "a product with the Jacobian"));
  PetscCall(VecDot(product, product, &dots[0]));
  PetscCall(VecDot(back, v, &dots[1]));
  Require(f->comm, fabs(dots[0] - dots[1]) <= tolerance * dots[0],
          "the Jacobian's transposed product is not its transpose: |Jv|^2 is %g, but <v, J^T J v> "
          "is %g",
          dots[0], dots[1]);
  return PETSC_SUCCESS;
}

PetscErrorCode ForwardModelCheck(ForwardModel *f, const PerEntry *lower, const PerEntry *upper) {
  VEC(x);
  VEC(v);
  VEC(value);
  VEC(product);
  VEC(error);
  double least = INFINITY;
  double size = 0;
  PetscInt row = 0;
  bool failed = false;
  Vec *likeValue[] = {&value, &product, &error};
  for (int k = 0; k < COUNT(likeValue); k++) PetscCall(VecDuplicate(f->value, likeValue[k]));
  PetscCall(VecDuplicate(f->x, &x));
  PetscCall(VecDuplicate(f->x, &v));
  PetscCall(VecCopy(f->x, x));
  PetscCall(VecCopy(f->value, value));
  PetscCall(DrawDirection(x, lower, upper, v));
  PetscCall(FaultShareCode(f->comm, MatMult(f->J, v, product), "a product with the Jacobian"));
  f->products += 2;
  PetscCall(CheckTranspose(f, v, product));
  PetscCall(VecNorm(product, NORM_INFINITY, &size));
  for (int k = 0; k < COUNT(steps) && !(least <= tolerance * size); k++) {
    PetscInt worst = 0;
    double largest = INFINITY;
    PetscCall(Difference(f, x, value, v, steps[k], error, &failed));
    PetscCall(VecAXPY(error, -1, product));
    PetscCall(VecAbs(error));
    if (!failed) PetscCall(VecMax(error, &worst, &largest));
    if (largest < least) row = worst;
    least = fmin(least, largest);
  }
  Require(f->comm, isfinite(least),
          "the Jacobian cannot be checked, since the forward model fails near the start");
  Require(f->comm, least <= tolerance * size,
          "the Jacobian disagrees with differences of the forward model, most in row %" PetscInt_FMT
          " (counting from 1): by %.2g, where its product is up to %.2g",
          row / VecWidth(value) + 1, least, size);
  /* A matrix-free Jacobian may rest on what the latest evaluation left. */
  PetscCall(VecCopy(x, f->x));
  return ForwardModelEvaluate(f, &failed);
}
