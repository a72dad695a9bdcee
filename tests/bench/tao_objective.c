#include "tao_objective.h"

#include "base/compat.h"

/* Turns z into the loss's slopes, and gives its curvature. */
static PetscErrorCode ApplyLoss(Objective *o, double *value) {
  const double *b = NULL;
  double *z = NULL;
  double *h = NULL;
  PetscInt count = 0;
  const bool squares = !strcmp(o->loss, "ls");
  const bool phase = !strcmp(o->loss, "phase");
  const bool kl = !strcmp(o->loss, "kl");
  PetscCall(VecGetLocalSize(o->b, &count));
  PetscCall(VecGetArrayRead(o->b, &b));
  PetscCall(VecGetArray(o->z, &z));
  PetscCall(VecGetArray(o->rowCurvature, &h));
  const bool logistic = !strcmp(o->loss, "logistic");
  for (PetscInt i = 0; i < count; i++) {
    const double at = z[i];
    if (logistic) {
      const double e = exp(-b[i] * at);
      *value += log1p(e);
      z[i] = -b[i] * e / (1 + e);
      h[i] = e / (1 + e) / (1 + e);
    } else if (squares) {
      z[i] = at - b[i];
      *value += z[i] * z[i] / 2;
      h[i] = 1;
    } else if (phase) {
      *value += (at * at - b[i]) * (at * at - b[i]) / 4;
      z[i] = (at * at - b[i]) * at;
      h[i] = 3 * at * at - b[i];
    } else {
      const double positive = fmax(at, 1e-100);
      const double logRatio = b[i] > 0 ? log(positive / b[i]) : 0;
      *value += kl ? positive * logRatio + b[i] - at : at - b[i] - b[i] * logRatio;
      z[i] = kl ? logRatio : 1 - b[i] / positive;
      h[i] = kl ? 1 / positive : b[i] / positive / positive;
    }
  }
  PetscCall(VecRestoreArray(o->rowCurvature, &h));
  PetscCall(VecRestoreArray(o->z, &z));
  return VecRestoreArrayRead(o->b, &b);
}

static PetscErrorCode AddPenalties(Objective *o, Vec unknowns, Vec gradient, double *value) {
  const double *x = NULL;
  double *g = NULL;
  PetscInt count = 0;
  PetscCall(VecGetLocalSize(unknowns, &count));
  PetscCall(VecGetArrayRead(unknowns, &x));
  PetscCall(VecGetArray(gradient, &g));
  for (PetscInt j = 0; j < count; j++) {
    const double slope = o->lp > 0 ? copysign(o->lp * pow(fabs(x[j]), o->p - 1), x[j]) : 0;
    *value += slope * x[j] / o->p + o->l1 * fabs(x[j]);
    g[j] += slope + (o->linearL1 ? o->l1 : 0);
  }
  PetscCall(VecRestoreArray(gradient, &g));
  return VecRestoreArrayRead(unknowns, &x);
}

PetscErrorCode ObjectiveJoin(Objective *objective, Vec unknowns, Vec x) {
  const double *parts = NULL;
  double *joined = NULL;
  PetscInt count = 0;
  if (!objective->split) return VecCopy(unknowns, x);
  PetscCall(VecGetLocalSize(x, &count));
  PetscCall(VecGetArrayRead(unknowns, &parts));
  PetscCall(VecGetArray(x, &joined));
  for (PetscInt j = 0; j < count; j++) joined[j] = parts[j] - parts[count + j];
  PetscCall(VecRestoreArray(x, &joined));
  return VecRestoreArrayRead(unknowns, &parts);
}

static PetscErrorCode Split(Vec joined, Vec gradient) {
  const double *g = NULL;
  double *parts = NULL;
  PetscInt count = 0;
  PetscCall(VecGetLocalSize(joined, &count));
  PetscCall(VecGetArrayRead(joined, &g));
  PetscCall(VecGetArray(gradient, &parts));
  for (PetscInt j = 0; j < count; j++) {
    parts[j] = g[j];
    parts[count + j] = -g[j];
  }
  PetscCall(VecRestoreArray(gradient, &parts));
  return VecRestoreArrayRead(joined, &g);
}

PetscErrorCode ObjectiveAndGradient(Tao tao, Vec unknowns, PetscReal *value, Vec gradient,
                                    void *objective) {
  Objective *o = objective;
  *value = 0;
  o->products += 2;
  PetscCall(ObjectiveJoin(o, unknowns, o->x));
  PetscCall(MatMult(o->A, o->x, o->z));
  PetscCall(ApplyLoss(o, value));
  PetscCall(MatMultTranspose(o->A, o->z, o->split ? o->gradient : gradient));
  if (o->split) PetscCall(Split(o->gradient, gradient));
  PetscCall(AddPenalties(o, unknowns, gradient, value));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, value, 1, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD));
  return PETSC_SUCCESS;
}

/* The rows' curvature is that of the last gradient, which TAO takes at the same point. */
PetscErrorCode ObjectiveHessian(Tao tao, Vec x, Mat H, Mat preconditioner, void *objective) {
  Objective *o = objective;
  if (o->lp == 0) return PETSC_SUCCESS;
  PetscCall(VecCopy(x, o->curvature));
  PetscCall(VecAbs(o->curvature));
  PetscCall(VecShift(o->curvature, 1e-14));
  PetscCall(VecPow(o->curvature, o->p - 2));
  return VecScale(o->curvature, o->lp * (o->p - 1));
}

PetscErrorCode ObjectiveHessianProduct(Mat H, Vec v, Vec out) {
  Objective *o = NULL;
  PetscCall(MatShellGetContext(H, &o));
  o->products += 2;
  PetscCall(MatMult(o->A, v, o->z));
  PetscCall(VecPointwiseMult(o->z, o->z, o->rowCurvature));
  PetscCall(VecPointwiseMult(out, v, o->curvature));
  return MatMultTransposeAdd(o->A, o->z, out, out);
}
