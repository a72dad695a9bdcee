/* A user's smooth term. A trial step costs a call, and moving to the last trial costs none. */
#include "base/fault.h"
#include "base/simd.h"
#include "function/coupled.h"
#include "operator/vector.h"

typedef struct {
  CoupledTerm base;
  Custom *custom;
  Vec x, gradient;
  bool evaluated;
  double *trial, *trialGradient, trialValue;
  double *origin, *originGradient, originValue;
  const double *d;
} UserFunction;

static PetscErrorCode EvaluateTrial(UserFunction *user) {
  Custom *custom = user->custom;
  custom->evaluations++;
  PetscCall(WriteVec(user->trial, user->x));
  const PetscErrorCode code =
      custom->smooth(user->x, &user->trialValue, user->gradient, custom->smoothContext);
  PetscCall(FaultShareCode(user->base.channel->comm, code, "the smooth term's function"));
  user->evaluated = true;
  return ReadVec(user->gradient, user->trialGradient);
}

/* The user's function may not be defined beyond the bounds. */
static PetscErrorCode TryStep(UserFunction *user, double t, const double *d) {
  for (PetscInt j = 0; j < user->base.count; j++)
    user->trial[j] =
        Clip(user->origin[j] + t * d[j], Nth(user->base.lower, j), Nth(user->base.upper, j));
  return EvaluateTrial(user);
}

static PetscErrorCode Differentiate(CoupledTerm *coupled, const double *x, double *value,
                                    double *gradient) {
  UserFunction *user = (UserFunction *)coupled;
  const PetscInt n = coupled->count;
  double differs = !user->evaluated || memcmp(x, user->trial, (size_t)n * sizeof *x) != 0;
  PetscCall(ChannelMax(coupled->channel, &differs, 1));
  CopyReals(user->trial, x, n);
  if (differs > 0) PetscCall(EvaluateTrial(user));
  CopyReals(user->origin, x, n);
  CopyReals(user->originGradient, user->trialGradient, n);
  user->originValue = user->trialValue;
  if (coupled->channel->rank == 0) *value += user->originValue;
  AddScaled(n, gradient, 1, user->originGradient, gradient);
  return PETSC_SUCCESS;
}

static PetscErrorCode Aim(CoupledTerm *coupled, const double *d) {
  ((UserFunction *)coupled)->d = d;
  return PETSC_SUCCESS;
}

static PetscErrorCode Along(CoupledTerm *coupled, double t, Remainder *remainder) {
  UserFunction *user = (UserFunction *)coupled;
  const PetscInt n = coupled->count;
  if (t == 1) CopyReals(user->trial, coupled->end, n);
  PetscCall(t == 1 ? EvaluateTrial(user) : TryStep(user, t, user->d));
  double slopes[2] = {Dot(n, user->originGradient, user->d), Dot(n, user->trialGradient, user->d)};
  PetscCall(ChannelSum(coupled->channel, slopes, 2));
  if (coupled->channel->rank) return PETSC_SUCCESS;
  remainder->smooth +=
      RemainderBetween(user->originValue, slopes[0], user->trialValue, slopes[1], t);
  remainder->smoothSlope += slopes[1] - slopes[0];
  return PETSC_SUCCESS;
}

/* One curvature for all unknowns, from a short step down the gradient. */
static PetscErrorCode Measure(CoupledTerm *coupled) {
  UserFunction *user = (UserFunction *)coupled;
  const PetscInt n = coupled->count;
  double sizes[2] = {LargestMagnitude(n, user->origin), LargestMagnitude(n, user->originGradient)};
  PetscCall(ChannelMax(coupled->channel, sizes, 2));
  const double step = sizes[1] > 0 ? 1e-5 * (sizes[0] > 0 ? sizes[0] : 1) / sizes[1] : 0;
  PetscCall(TryStep(user, -step, user->originGradient));
  double squares[2] = {SquaredDistance(n, user->trialGradient, user->originGradient),
                       SquaredDistance(n, user->trial, user->origin)};
  PetscCall(ChannelSum(coupled->channel, squares, 2));
  const double curvature = sqrt(squares[0] / squares[1]);
  if (curvature > 0 && isfinite(curvature)) coupled->lipschitz = curvature;
  FillReals(coupled->curvature, coupled->lipschitz, n);
  return PETSC_SUCCESS;
}

static PetscErrorCode Destroy(CoupledTerm *coupled) {
  UserFunction *user = (UserFunction *)coupled;
  PetscCall(VecDestroy(&user->x));
  return VecDestroy(&user->gradient);
}

static PetscErrorCode SetUp(Term *term, const TermInput *input) {
  UserFunction *user = (UserFunction *)term;
  double **arrays[] = {&user->trial, &user->trialGradient, &user->origin, &user->originGradient};
  user->custom = input->custom;
  user->base.lipschitz = 1;
  for (int k = 0; k < COUNT(arrays); k++) PetscCall(TermNew(input, user->base.count, arrays[k]));
  PetscCall(VecDuplicate(input->like, &user->x));
  return VecDuplicate(input->like, &user->gradient);
}

static const CoupledKind function = {Differentiate, Aim, Along, Measure, Destroy};

const TermKind customSmoothTerm = {
    .size = sizeof(UserFunction), .setUp = SetUp, .coupled = &function};
