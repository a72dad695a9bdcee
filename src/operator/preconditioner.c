#include "operator/preconditioner.h"

#include "base/capacity.h"
#include "base/fault.h"
#include "operator/exchange.h"
#include "operator/vector.h"

/* MUMPS walks the elimination tree by recursion. Minimum degree is its fastest ordering, but on a
 * long and thin graph that tree is as deep as the matrix is large, which overflows the stack. */
enum { MOST_FOR_MINIMUM_DEGREE = 10000 };

/* A factor of the first size is always used. Beyond that hypre's cycle is about as good, and faster
 * to set up. Without hypre or for an exact inverse, and for blocks of vectors, a factor may be so
 * many times the matrix. */
static const double smallFactor = 1e5, mostFill = 40, mostBlockFill = 16;

/* First differences on a mesh have at most so many entries a row. For them multigrid may coarsen
 * aggressively, and smooth by one sweep forward on the way down and one backward on the way up. */
static const double mostFirstOrder = 10;
static const char lightCycle[] = "-pc_hypre_boomeramg_agg_nl 1 -pc_hypre_boomeramg_no_CF "
                                 "-pc_hypre_boomeramg_relax_type_down SOR/Jacobi "
                                 "-pc_hypre_boomeramg_relax_type_up backward-SOR/Jacobi";
static const char fullCycle[] = "-pc_hypre_boomeramg_interp_type ext+i -pc_hypre_boomeramg_P_max 5";

/* A cycle's least level, its exchanges on each, and their neighbours over the matrix's. */
static const double coarsest = 9, exchanges = 4, moreNeighbours = 1.3;

#if defined(PETSC_HAVE_HYPRE)
static const bool hasHypre = true;
#else
static const bool hasHypre = false;
#endif

/* NULL if this PETSc has none for so many ranks. CHOLMOD is the faster, but may pass an indefinite
 * matrix. */
static MatSolverType Factorisation(const Preconditioner *p, int ranks) {
  MatSolverType type = NULL;
#if defined(PETSC_HAVE_MUMPS)
  type = MATSOLVERMUMPS;
#endif
#if defined(PETSC_HAVE_SUITESPARSE)
  if (ranks == 1 && !(type && p->mayBeIndefinite)) type = MATSOLVERCHOLMOD;
#endif
  return type;
}

static PetscErrorCode AnyRank(const Preconditioner *p, bool *condition) {
  int holds = *condition;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &holds, 1, MPI_INT, MPI_MAX,
                             PetscObjectComm((PetscObject)p->matrix)));
  *condition = holds;
  return PETSC_SUCCESS;
}

/* What PETSc raises about a user's choice is bad input. */
static PetscErrorCode Blame(const Preconditioner *p, Fault *fault) {
  const Fault raised = *fault;
  if (raised.code) {
    fault->code = PETSC_ERR_USER_INPUT;
    (void)snprintf(fault->message, sizeof fault->message, "the metric's preconditioner: %.*s",
                   (int)PetscMin(strcspn(raised.message, "\n"), 1000), raised.message);
  }
  return FaultShare(PetscObjectComm((PetscObject)p->matrix), fault);
}

static PetscErrorCode Order(Preconditioner *p, MatSolverType type) {
  MatFactorInfo info;
  PetscCall(MatFactorInfoInitialize(&info));
  PetscCall(MatGetFactor(p->matrix, type, MAT_FACTOR_CHOLESKY, &p->factor));
  return MatCholeskyFactorSymbolic(p->factor, p->matrix, NULL, &info);
}

static PetscErrorCode Analyse(Preconditioner *p, MatSolverType type, PetscInt order,
                              MatInfo *info) {
  __attribute__((cleanup(PetscOptionsDestroy))) PetscOptions options = NULL;
  PetscCall(PetscOptionsCreate(&options));
  PetscCall(PetscOptionsSetValue(options, "-mat_cholmod_print", "0"));
  if (order <= MOST_FOR_MINIMUM_DEGREE)
    PetscCall(PetscOptionsSetValue(options, "-mat_mumps_icntl_7", "0"));
  PetscCall(PetscOptionsPush(options));
  const PetscErrorCode code = Order(p, type);
  PetscCall(PetscOptionsPop());
  PetscCall(code);
  return MatGetInfo(p->factor, MAT_GLOBAL_SUM, info);
}

/* Leaves the factor NULL unless it is small, and fits. */
static PetscErrorCode TryFactor(Preconditioner *p) {
  MPI_Comm comm = PetscObjectComm((PetscObject)p->matrix);
  MatInfo own;
  MatInfo factor = {0};
  Fault fault = {0};
  PetscInt order = 0;
  int ranks = 0;
  double share = 1;
  PetscCall(MatGetSize(p->matrix, &order, NULL));
  PetscCallMPI(MPI_Comm_size(comm, &ranks));
  if (order > MOST_ANALYSED || !Factorisation(p, ranks)) return PETSC_SUCCESS;
  PetscCall(MatGetInfo(p->matrix, MAT_GLOBAL_SUM, &own));
  const double fill = p->exact || !hasHypre ? mostFill : p->inBlocks ? mostBlockFill : 0;
  const double most = fmax(smallFactor, fill * own.nz_used);
  if (3 * own.nz_used > most) return PETSC_SUCCESS;
  Attempt(&fault, Analyse(p, Factorisation(p, ranks), order, &factor));
  /* MUMPS counts in millions where the number is negative. */
  const double entries = factor.nz_used < 0 ? -1e6 * factor.nz_used : factor.nz_used;
  PetscCall(MemoryShareThatFits(comm, 0, 3 * sizeof(double) * entries / ranks, &share));
  bool large = fault.code || share < 1 || entries > most;
  PetscCall(AnyRank(p, &large));
  return large ? MatDestroy(&p->factor) : PETSC_SUCCESS;
}

static PetscErrorCode TakeGiven(Preconditioner *p) {
  PetscBool hasMatrix = PETSC_FALSE;
  PetscCall(PCGetOperatorsSet(p->given, NULL, &hasMatrix));
  PetscCall(PetscObjectReference((PetscObject)p->given));
  p->pc = p->given;
  p->lent = !hasMatrix;
  return hasMatrix ? PETSC_SUCCESS : PCSetOperators(p->pc, p->matrix, p->matrix);
}

static PetscErrorCode IsFirstOrder(const Preconditioner *p, bool *is) {
  MatInfo info;
  PetscInt order = 0;
  PetscCall(MatGetInfo(p->matrix, MAT_GLOBAL_SUM, &info));
  PetscCall(MatGetSize(p->matrix, &order, NULL));
  *is = info.nz_used <= mostFirstOrder * (double)order;
  return PETSC_SUCCESS;
}

/* Neither hypre nor MUMPS shows its messages. A factor takes the vector to rank 0 and back. The
 * constants of a cycle are from counts on meshes in two and three dimensions. */
static PetscErrorCode EstimateMessages(Preconditioner *p) {
  static const struct {
    double coarsening, halos; /* from one level to the next; and in a cycle, over the matrix's */
  } cycles[] = {{4.3, 12}, {13, 3.8}};
  PetscLayout rows = NULL;
  Traffic halo;
  bool light = false;
  PetscCall(MatGetLayouts(p->matrix, &rows, NULL));
  PetscCall(MatTraffic(p->matrix, &halo));
  PetscCall(IsFirstOrder(p, &light));
  const double levels =
      1 + log(fmax((double)rows->N / coarsest, 1)) / log(cycles[light].coarsening);
  const double neighbours = fmin(moreNeighbours * halo.messages, rows->size - 1);
  p->messages = (Rounds){exchanges * levels,
                         {cycles[light].halos * halo.values, exchanges * levels * neighbours}};
  if (p->factor)
    p->messages = (Rounds){2, TrafficTimes(2, TreeTraffic(rows->size, (double)rows->n))};
  return PETSC_SUCCESS;
}

/* PETSc sets these only from options, so they come from a database of their own. */
static PetscErrorCode TuneHypre(Preconditioner *p) {
  __attribute__((cleanup(PetscOptionsDestroy))) PetscOptions options = NULL;
  bool light = false;
  PetscCall(IsFirstOrder(p, &light));
  PetscCall(PetscOptionsCreate(&options));
  PetscCall(PetscOptionsSetValue(options, "-pc_hypre_boomeramg_coarsen_type", "HMIS"));
  PetscCall(PetscOptionsInsertString(options, light ? lightCycle : fullCycle));
  PetscCall(PetscObjectSetOptions((PetscObject)p->pc, options));
  const PetscErrorCode code = PCSetFromOptions(p->pc);
  PetscCall(PetscObjectSetOptions((PetscObject)p->pc, NULL));
  return code;
}

/* The type comes first, since PETSc loses memory if it fails on one among the options. */
static PetscErrorCode ReadOptions(Preconditioner *p) {
  const char *type = NULL;
  PetscCall(PCSetOptionsPrefix(p->pc, p->prefix));
  PetscCall(PetscOptionsFindPair(NULL, p->prefix, "-pc_type", &type, NULL));
  if (type) PetscCall(PCSetType(p->pc, type));
  return PCSetFromOptions(p->pc);
}

static PetscErrorCode CreateMultigrid(Preconditioner *p) {
  PetscCall(PCCreate(PetscObjectComm((PetscObject)p->matrix), &p->pc));
  PetscCall(PCSetOperators(p->pc, p->matrix, p->matrix));
  PetscCall(PCSetType(p->pc, hasHypre ? PCHYPRE : PCGAMG));
  if (hasHypre) PetscCall(TuneHypre(p));
  if (!p->prefix) return PETSC_SUCCESS;
  Fault fault = {0};
  Attempt(&fault, ReadOptions(p));
  return Blame(p, &fault);
}

PetscErrorCode PreconditionerChoose(Preconditioner *p, Mat matrix) {
  PetscCall(PreconditionerDestroy(p));
  PetscCall(PetscObjectReference((PetscObject)matrix));
  p->matrix = matrix;
  PetscCall(MatCreateVecs(matrix, &p->in, &p->out));
  PetscCall(MatSetOption(matrix, MAT_SPD, PETSC_TRUE));
  PetscCall(MatSetOption(matrix, MAT_SPD_ETERNAL, PETSC_TRUE));
  if (p->given) return TakeGiven(p);
  if (p->prefix) PetscCall(PetscOptionsHasName(NULL, p->prefix, "-pc_type", &p->named));
  if (!p->named) PetscCall(TryFactor(p));
  PetscCall(EstimateMessages(p));
  return p->factor ? PETSC_SUCCESS : CreateMultigrid(p);
}

static PetscErrorCode Factor(Preconditioner *p, bool *failed) {
  MatFactorInfo options;
  MatFactorError error = MAT_FACTOR_NOERROR;
  PetscCall(MatFactorInfoInitialize(&options));
  PetscCall(MatFactorClearError(p->factor));
  PetscCall(MatCholeskyFactorNumeric(p->factor, p->matrix, &options));
  PetscCall(MatFactorGetError(p->factor, &error));
  *failed = error != MAT_FACTOR_NOERROR;
#if defined(PETSC_HAVE_MUMPS)
  /* MUMPS goes on past negative pivots, and counts them. */
  MatSolverType type = NULL;
  PetscInt negative = 0;
  PetscCall(MatFactorGetSolverType(p->factor, &type));
  if (!strcmp(type, MATSOLVERMUMPS)) PetscCall(MatMumpsGetInfog(p->factor, 12, &negative));
  *failed |= negative > 0;
#endif
  return PETSC_SUCCESS;
}

static PetscErrorCode SetUpPC(Preconditioner *p, bool *failed) {
  PCFailedReason reason = PC_NOERROR;
  PetscCall(PCSetUp(p->pc));
  PetscCall(PCGetFailedReason(p->pc, &reason));
  *failed = reason != PC_NOERROR;
  return PETSC_SUCCESS;
}

PetscErrorCode PreconditionerSetUp(Preconditioner *p) {
  Fault fault = {0};
  bool failed = true;
  Attempt(&fault, p->factor ? Factor(p, &failed) : SetUpPC(p, &failed));
  if (p->named || p->given) PetscCall(Blame(p, &fault));
  PetscCall(AnyRank(p, &failed));
  p->ready = !failed;
  return PETSC_SUCCESS;
}

PetscErrorCode PreconditionerApply(const Preconditioner *p, Channel *channel, const double *in,
                                   double *out) {
  ChannelCount(channel, IN_MULTIGRID, p->messages);
  PetscCall(WriteVec(in, p->in));
  PetscCall(p->factor ? MatSolve(p->factor, p->in, p->out) : PCApply(p->pc, p->in, p->out));
  return ReadVec(p->out, out);
}

static PetscErrorCode MakeRoom(Preconditioner *p, PetscLayout rows, int count) {
  PetscInt columns = 0;
  if (p->ins) PetscCall(MatGetSize(p->ins, NULL, &columns));
  if (columns == count) return PETSC_SUCCESS;
  PetscCall(MatDestroy(&p->ins));
  PetscCall(MatDestroy(&p->outs));
  PetscCall(MatCreateDense(rows->comm, rows->n, PETSC_DECIDE, rows->N, count, NULL, &p->ins));
  PetscCall(MatAssemblyBegin(p->ins, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(p->ins, MAT_FINAL_ASSEMBLY));
  return MatDuplicate(p->ins, MAT_DO_NOT_COPY_VALUES, &p->outs);
}

PetscErrorCode PreconditionerApplyMany(Preconditioner *p, Channel *channel, int count,
                                       double *const v[]) {
  PetscLayout rows = NULL;
  double *values = NULL;
  PetscCall(MatGetLayouts(p->matrix, &rows, NULL));
  if (!p->factor || count == 1) {
    for (int k = 0; k < count; k++) PetscCall(PreconditionerApply(p, channel, v[k], v[k]));
    return PETSC_SUCCESS;
  }
  ChannelCount(channel, IN_MULTIGRID,
               (Rounds){p->messages.count, TrafficTimes(count, p->messages.sent)});
  PetscCall(MakeRoom(p, rows, count));
  PetscCall(MatDenseGetArray(p->ins, &values));
  for (int k = 0; k < count; k++) CopyReals(values + (size_t)k * (size_t)rows->n, v[k], rows->n);
  PetscCall(MatDenseRestoreArray(p->ins, &values));
  PetscCall(MatMatSolve(p->factor, p->ins, p->outs));
  PetscCall(MatDenseGetArray(p->outs, &values));
  for (int k = 0; k < count; k++) CopyReals(v[k], values + (size_t)k * (size_t)rows->n, rows->n);
  return MatDenseRestoreArray(p->outs, &values);
}

PetscErrorCode PreconditionerDestroy(Preconditioner *p) {
  PetscCall(MatDestroy(&p->ins));
  PetscCall(MatDestroy(&p->outs));
  if (p->lent) PetscCall(PCReset(p->pc));
  p->ready = p->lent = false;
  PetscCall(VecDestroy(&p->in));
  PetscCall(VecDestroy(&p->out));
  PetscCall(MatDestroy(&p->factor));
  PetscCall(MatDestroy(&p->matrix));
  return PCDestroy(&p->pc);
}
