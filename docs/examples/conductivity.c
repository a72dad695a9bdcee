/* A nonlinear model that is a PDE: finds a plate's conductivity from its temperature.
 *   -div(exp(x) grad u) = 1 in the unit square, u = 0 on its edge, and F(x) = u.
 * On a grid that is L(x) u = 1, so the Jacobian is J = -L^-1 B, where B = d(L u) / dx. A product
 * with J or its transpose takes one more solve with L. */
#include <abpg.h>
#include <petscksp.h>

enum { SIDE = 16, CELLS = SIDE * SIDE };

typedef struct {
  Mat L, B;
  KSP ksp;
  Vec u, work;
} Plate;

/* The cell beside this one in one of four directions, or -1 beyond the edge. */
static PetscInt Neighbour(PetscInt cell, int direction) {
  const PetscInt row = cell / SIDE + (direction == 0) - (direction == 1);
  const PetscInt column = cell % SIDE + (direction == 2) - (direction == 3);
  return row < 0 || row >= SIDE || column < 0 || column >= SIDE ? -1 : row * SIDE + column;
}

/* This small example gives every rank all of a vector. A large one would use a DM's ghost cells. */
static PetscErrorCode Gather(Vec v, PetscScalar all[CELLS]) {
  const PetscScalar *values = NULL;
  PetscInt first = 0;
  PetscInt end = 0;
  PetscCall(VecGetOwnershipRange(v, &first, &end));
  PetscCall(VecGetArrayRead(v, &values));
  for (PetscInt k = 0; k < CELLS; k++) all[k] = k >= first && k < end ? values[k - first] : 0;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, all, CELLS, MPIU_SCALAR, MPIU_SUM, PETSC_COMM_WORLD));
  return VecRestoreArrayRead(v, &values);
}

/* A face conducts by the geometric mean of its cells. This fills L, or with the temperature B. */
static PetscErrorCode Assemble(Vec model, Vec temperature, Mat M) {
  PetscScalar x[CELLS];
  PetscScalar u[CELLS] = {0};
  PetscInt first = 0;
  PetscInt end = 0;
  PetscCall(Gather(model, x));
  if (temperature) PetscCall(Gather(temperature, u));
  PetscCall(MatGetOwnershipRange(M, &first, &end));
  PetscCall(MatZeroEntries(M));
  for (PetscInt i = first; i < end; i++) {
    for (int direction = 0; direction < 4; direction++) {
      const PetscInt j = Neighbour(i, direction);
      const PetscInt other = j < 0 ? i : j;
      const PetscScalar face = CELLS * PetscExpReal((x[i] + x[other]) / 2);
      const PetscScalar halfFlux = face * (u[i] - (j < 0 ? 0 : u[j])) / 2;
      PetscCall(MatSetValue(M, i, i, temperature ? halfFlux : face, ADD_VALUES));
      PetscCall(
          MatSetValue(M, i, temperature ? other : j, temperature ? halfFlux : -face, ADD_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(M, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(M, MAT_FINAL_ASSEMBLY);
}

static PetscErrorCode Forward(Vec x, Vec y, void *context) {
  Plate *plate = context;
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
  PetscCall(Assemble(x, NULL, plate->L));
  PetscCall(VecSet(plate->work, 1));
  PetscCall(KSPSolve(plate->ksp, plate->work, plate->u));
  PetscCall(KSPGetConvergedReason(plate->ksp, &reason));
  return reason < 0 ? PETSC_ERR_NOT_CONVERGED : VecCopy(plate->u, y);
}

static PetscErrorCode Multiply(Mat J, Vec v, Vec y) {
  Plate *plate = NULL;
  PetscCall(MatShellGetContext(J, &plate));
  PetscCall(MatMult(plate->B, v, plate->work));
  PetscCall(KSPSolve(plate->ksp, plate->work, y));
  return VecScale(y, -1);
}

static PetscErrorCode MultiplyTransposed(Mat J, Vec w, Vec y) {
  Plate *plate = NULL;
  PetscCall(MatShellGetContext(J, &plate));
  PetscCall(KSPSolve(plate->ksp, w, plate->work));
  PetscCall(MatMultTranspose(plate->B, plate->work, y));
  return VecScale(y, -1);
}

/* Forward has just run at this x, so L and u are up to date. */
static PetscErrorCode Jacobian(Vec x, Mat *J, void *context) {
  Plate *plate = context;
  PetscCall(Assemble(x, plate->u, plate->B));
  if (*J) return 0;
  PetscCall(MatCreateShell(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, CELLS, CELLS, plate, J));
  PetscCall(MatShellSetOperation(*J, MATOP_MULT, (void (*)(void))Multiply));
  return MatShellSetOperation(*J, MATOP_MULT_TRANSPOSE, (void (*)(void))MultiplyTransposed);
}

static PetscErrorCode PlateCreate(Plate *plate) {
  PC pc = NULL;
  for (int k = 0; k < 2; k++) {
    PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, CELLS, CELLS, 5, NULL, 4,
                           NULL, k ? &plate->B : &plate->L));
  }
  PetscCall(MatCreateVecs(plate->L, &plate->u, &plate->work));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &plate->ksp));
  PetscCall(KSPSetOperators(plate->ksp, plate->L, plate->L));
  PetscCall(KSPSetType(plate->ksp, KSPPREONLY));
  PetscCall(KSPGetPC(plate->ksp, &pc));
  PetscCall(PCSetType(pc, PCREDUNDANT));
  return KSPSetFromOptions(plate->ksp);
}

static PetscErrorCode PlateDestroy(Plate *plate) {
  PetscCall(KSPDestroy(&plate->ksp));
  PetscCall(MatDestroy(&plate->L));
  PetscCall(MatDestroy(&plate->B));
  PetscCall(VecDestroy(&plate->u));
  return VecDestroy(&plate->work);
}

/* A smooth patch that conducts up to e times as well as the rest. */
static PetscErrorCode SetTruth(Vec x) {
  PetscInt first = 0;
  PetscInt end = 0;
  PetscCall(VecGetOwnershipRange(x, &first, &end));
  for (PetscInt cell = first; cell < end; cell++) {
    const PetscInt squares = PetscSqr(cell / SIDE - 4) + PetscSqr(cell % SIDE - 5);
    PetscCall(VecSetValue(x, cell, PetscExpReal(-(PetscReal)squares / 18), INSERT_VALUES));
  }
  PetscCall(VecAssemblyBegin(x));
  return VecAssemblyEnd(x);
}

int main(int argc, char **argv) {
  Plate plate = {0};
  Vec x = NULL;
  Vec b = NULL;
  Vec sigma = NULL;
  Abpg solver = NULL;
  const AbpgStatus *status = NULL;
  PetscReal peak = 0;
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PlateCreate(&plate));
  PetscCall(MatCreateVecs(plate.L, &x, &b));
  PetscCall(SetTruth(x));
  PetscCall(Forward(x, b, &plate));
  PetscCall(VecDuplicate(b, &sigma));
  PetscCall(VecSet(sigma, 1e-4));

  PetscCall(AbpgCreate(PETSC_COMM_WORLD, &solver));
  PetscCall(AbpgSetForwardModel(solver, Forward, Jacobian, &plate));
  PetscCall(AbpgSetData(solver, b));
  PetscCall(AbpgSetSigma(solver, sigma));
  PetscCall(AbpgSetShape(solver, (AbpgShape){2, {SIDE, SIDE}}));
  PetscCall(AbpgSetTermWeight(solver, "smooth", 100));
  PetscCall(AbpgSetCheckJacobian(solver, PETSC_TRUE));
  PetscCall(AbpgSetFromOptions(solver));
  PetscCall(AbpgSolve(solver, x));
  PetscCall(AbpgGetStatus(solver, &status));
  PetscCall(VecMax(x, NULL, &peak));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD,
                        "%s: the peak is %.1f, after %" PetscInt_FMT " forward solves\n",
                        status->reason > 0 ? "converged" : "stopped", peak, status->evaluations));

  PetscCall(AbpgDestroy(&solver));
  PetscCall(PlateDestroy(&plate));
  PetscCall(VecDestroy(&sigma));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  return PetscFinalize();
}
