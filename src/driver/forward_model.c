#include "driver/forward_model.h"

#include "objective/checked.h"
#include "operator/vector.h"

PetscErrorCode ForwardModelCreate(MPI_Comm comm, const Problem *problem, Vec like,
                                  ForwardModel *f) {
  const FunctionKind *loss = TermFunction(&problem->loss);
  *f = (ForwardModel){comm, problem};
  Require(comm, problem->loss.data && !problem->loss.K,
          "a forward model needs data b, and no matrix A");
  Require(comm, !loss->nonnegative,
          "the %s loss is for a linear model; for counts, let F give the logarithm of their mean "
          "and use logpoisson",
          loss->name);
  Require(comm, !problem->standardize, "a forward model has no columns to standardise");
  PetscCall(VecDuplicate(like, &f->x));
  PetscCall(VecDuplicate(problem->loss.data, &f->value));
  return VecDuplicate(problem->loss.data, &f->offset);
}

PetscErrorCode ForwardModelDestroy(ForwardModel *f) {
  PetscCall(VecDestroy(&f->x));
  PetscCall(VecDestroy(&f->value));
  PetscCall(VecDestroy(&f->offset));
  return MatDestroy(&f->J);
}

/* An error that only says that F has failed is not shown. */
PetscErrorCode ForwardModelEvaluate(ForwardModel *f, bool *failed) {
  const Custom *user = &f->problem->custom;
  Fault fault = {0};
  double size = 0;
  f->evaluations++;
  PetscCall(VecSet(f->value, 0));
  Attempt(&fault, user->forward(f->x, f->value, user->forwardContext));
  int gaveUp = fault.code == PETSC_ERR_NOT_CONVERGED;
  if (gaveUp) fault = (Fault){0};
  PetscCall(FaultShare(f->comm, &fault));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &gaveUp, 1, MPI_INT, MPI_MAX, f->comm));
  PetscCall(VecNorm(f->value, NORM_1, &size));
  *failed = gaveUp || !isfinite(size);
  return PETSC_SUCCESS;
}

static PetscErrorCode CheckSizes(const ForwardModel *f) {
  PetscInt found[2] = {0, 0};
  PetscInt wanted[2] = {0, 0};
  RequireHere(f->J, "the Jacobian's function gave no matrix");
  PetscCall(MatGetLocalSize(f->J, &found[0], &found[1]));
  PetscCall(VecGetLocalSize(f->value, &wanted[0]));
  PetscCall(VecGetLocalSize(f->x, &wanted[1]));
  RequireHere(found[0] == wanted[0] && found[1] == wanted[1],
              "the Jacobian is %" PetscInt_FMT " x %" PetscInt_FMT
              " on a rank where b has %" PetscInt_FMT " entries and x has %" PetscInt_FMT,
              found[0], found[1], wanted[0], wanted[1]);
  return PETSC_SUCCESS;
}

static PetscErrorCode AddGivenOffset(ForwardModel *f) {
  ACQUIRED_OPERATOR(op);
  SCRATCH(pool);
  VEC(given);
  double *values = NULL;
  PetscCall(OperatorAcquire(f->J, &op));
  PetscCall(PoolNewAll(f->comm, &pool, op->rows, &values));
  PetscCall(ReadInOrder(f->problem->loss.offset, "-offset", LayoutOrder(op->rowLayout), ANY_FINITE,
                        NULL, values));
  PetscCall(VecDuplicate(f->offset, &given));
  PetscCall(WriteVec(values, given));
  return VecAXPY(f->offset, 1, given);
}

PetscErrorCode ForwardModelLinearise(ForwardModel *f, Problem *linear) {
  const Custom *user = &f->problem->custom;
  double size = 0;
  f->jacobians++;
  f->products++;
  PetscCall(FaultShareCode(f->comm, user->jacobian(f->x, &f->J, user->forwardContext),
                           "the Jacobian's function"));
  Together(f->comm, CheckSizes(f));
  PetscCall(FaultShareCode(f->comm, MatMult(f->J, f->x, f->offset), "a product with the Jacobian"));
  PetscCall(VecAYPX(f->offset, -1, f->value));
  PetscCall(VecNorm(f->offset, NORM_1, &size));
  Require(f->comm, isfinite(size), "the Jacobian has NaN or Inf");
  if (f->problem->loss.offset) PetscCall(AddGivenOffset(f));
  *linear = *f->problem;
  linear->loss.K = f->J;
  linear->loss.offset = f->offset;
  /* Each step would place a new matrix. */
  linear->partition = PARTITION_NONE;
  return PETSC_SUCCESS;
}
