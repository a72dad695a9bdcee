/* A user's smooth term. A trial step costs a call, and moving to the last trial costs none. */
#include "base/simd.h"
#include "model/model.h"
#include "operator/vector.h"

typedef struct {
  Smooth base;
  Model *model;
  Vec x, gradient;
  bool evaluated;
  double *trial, *trialGradient, trialValue;
  double *origin, *originGradient, originValue;
  const double *d;
} UserSmooth;

static PetscErrorCode EvaluateTrial(UserSmooth *user) {
  const Custom *custom = user->model->custom;
  PetscCall(WriteVec(user->trial, user->x));
  const PetscErrorCode code =
      custom->smooth(user->x, &user->trialValue, user->gradient, custom->smoothContext);
  PetscCall(FaultShareCode(user->model->channel->comm, code, "the smooth term's function"));
  user->evaluated = true;
  return ReadVec(user->gradient, user->trialGradient);
}

static PetscErrorCode Differentiate(Smooth *smooth, const double *x, double *value,
                                    double *gradient) {
  UserSmooth *user = (UserSmooth *)smooth;
  const PetscInt n = user->model->columns;
  double differs = !user->evaluated || memcmp(x, user->trial, (size_t)n * sizeof *x) != 0;
  PetscCall(ChannelMax(user->model->channel, &differs, 1));
  CopyReals(user->trial, x, n);
  if (differs > 0) PetscCall(EvaluateTrial(user));
  CopyReals(user->origin, x, n);
  CopyReals(user->originGradient, user->trialGradient, n);
  user->originValue = user->trialValue;
  if (user->model->channel->rank == 0) *value += user->originValue;
  AddScaled(n, gradient, 1, user->originGradient, gradient);
  return PETSC_SUCCESS;
}

static PetscErrorCode Aim(Smooth *smooth, const double *d) {
  ((UserSmooth *)smooth)->d = d;
  return PETSC_SUCCESS;
}

static PetscErrorCode Along(Smooth *smooth, double t, Remainder *remainder) {
  UserSmooth *user = (UserSmooth *)smooth;
  const Penalty *penalty = &user->model->penalty;
  const PetscInt n = penalty->count;
  /* The user's function may not be defined beyond the bounds. */
  AddScaled(n, user->origin, t, user->d, user->trial);
  PenaltyClip(penalty, user->trial);
  PetscCall(EvaluateTrial(user));
  double slopes[2] = {Dot(n, user->originGradient, user->d), Dot(n, user->trialGradient, user->d)};
  PetscCall(ChannelSum(user->model->channel, slopes, 2));
  if (user->model->channel->rank) return PETSC_SUCCESS;
  remainder->smooth +=
      RemainderBetween(user->originValue, slopes[0], user->trialValue, slopes[1], t);
  remainder->smoothSlope += slopes[1] - slopes[0];
  return PETSC_SUCCESS;
}

/* One curvature for all unknowns, from a short step down the gradient. */
static PetscErrorCode Measure(Smooth *smooth) {
  UserSmooth *user = (UserSmooth *)smooth;
  Model *model = user->model;
  const PetscInt n = model->columns;
  double sizes[2] = {LargestMagnitude(n, user->origin), LargestMagnitude(n, user->originGradient)};
  PetscCall(ChannelMax(model->channel, sizes, 2));
  const double step = sizes[1] > 0 ? 1e-5 * (sizes[0] > 0 ? sizes[0] : 1) / sizes[1] : 0;
  AddScaled(n, user->origin, -step, user->originGradient, user->trial);
  PenaltyClip(&model->penalty, user->trial);
  PetscCall(EvaluateTrial(user));
  double squares[2] = {SquaredDistance(n, user->trialGradient, user->originGradient),
                       SquaredDistance(n, user->trial, user->origin)};
  PetscCall(ChannelSum(model->channel, squares, 2));
  const double curvature = sqrt(squares[0] / squares[1]);
  if (curvature > 0 && isfinite(curvature)) smooth->lipschitz = curvature;
  FillReals(smooth->curvature, smooth->lipschitz, n);
  return PETSC_SUCCESS;
}

static PetscErrorCode Destroy(Smooth *smooth) {
  UserSmooth *user = (UserSmooth *)smooth;
  PetscCall(VecDestroy(&user->x));
  return VecDestroy(&user->gradient);
}

PetscErrorCode CustomSmoothCreate(Model *model, Vec like, Smooth **smooth) {
  UserSmooth *user = NULL;
  PetscCall(ModelNew(model, 1, &user));
  *user = (UserSmooth){.base = {Differentiate, Aim, Along, Measure, Destroy, .lipschitz = 1},
                       .model = model};
  *smooth = &user->base;
  double **arrays[] = {&user->base.curvature, &user->trial, &user->trialGradient, &user->origin,
                       &user->originGradient};
  for (int k = 0; k < COUNT(arrays); k++) {
    PetscCall(ModelNew(model, model->columns, arrays[k]));
  }
  PetscCall(VecDuplicate(like, &user->x));
  return VecDuplicate(like, &user->gradient);
}
