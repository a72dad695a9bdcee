/* Data sets that are solved side by side, so that they share each reading of a dense A. */
#include "base/capacity.h"
#include "driver/batch.h"
#include "driver/prepare.h"
#include "operator/stored/lockstep.h"

/* A smaller matrix is in the cache, and the set-ups would cost more than they save. */
static const double leastEntries = 2.5e5;

typedef struct {
  Batch *batch;
  const PetscInt *indices;
} Wave;

/* A user's code might not expect to be left in the middle of a solve. */
static bool CallsUser(Abpg abpg) {
  const Problem *problem = &abpg->problem;
  const Settings *settings = &abpg->settings;
  bool calls = problem->custom.smooth || problem->custom.prox || problem->custom.blockProx ||
               problem->loss.callbacks.loss || settings->monitor ||
               settings->kernelInput.diagonal || settings->metricPC || settings->printIterations;
  for (const TermStatement *term = problem->terms; term < problem->terms + problem->termCount;
       term++) {
    Mat K = term->K ? term->K : term->precision;
    Operator *op = NULL;
    PetscBool shell = PETSC_FALSE;
    if (K && !OperatorOfMat(K, &op) && !op)
      (void)PetscObjectTypeCompare((PetscObject)K, MATSHELL, &shell);
    calls |= term->callbacks.loss || term->callbacks.prox || shell;
  }
  return calls;
}

PetscErrorCode BatchWidth(const Batch *batch, int *width) {
  Abpg abpg = batch->abpg;
  Operator *A = NULL;
  double share = 0;
  *width = 1;
  PetscCall(OperatorOfMat(abpg->problem.loss.K, &A));
  if (!A || !LockstepSuits(A) || abpg->path.series.count || CallsUser(abpg) ||
      (double)A->rowLayout->N * (double)A->columnLayout->N < leastEntries * A->channel.size)
    return PETSC_SUCCESS;
  /* The dual metric's Gram matrix serves all data sets in turn, and the first shows if it is used.
   */
  const char *metric = batch->total.metric;
  if (batch->run->passes == 0 ? 2 * (double)A->rowLayout->N <= (double)A->columnLayout->N
                              : metric && !strcmp(metric, "dual"))
    return PETSC_SUCCESS;
  PetscCall(MemoryShareThatFits(
      abpg->comm, 0, 2 * MOST_SWEEPS * SolverVectorBytes((double)A->rows, (double)A->columns),
      &share));
  *width = (int)fmax(share * MOST_SWEEPS, 1);
  return PETSC_SUCCESS;
}

static PetscErrorCode SolveOne(void *context, int place) {
  const Wave *wave = context;
  Batch *batch = wave->batch;
  Abpg abpg = batch->abpg;
  const PetscInt index = wave->indices[place];
  Problem problem = abpg->problem;
  Settings settings = batch->settings;
  AbpgStatus status = abpg->status;
  Run run = {.started = batch->run->started};
  VEC(start);
  problem.loss.data = abpg->batch[index];
  settings.progress = NULL;
  PetscCall(VecDuplicate(batch->x, &start));
  PetscCall(BatchStart(batch, index, start, &settings.warmStart));
  SOLVER(solver) = {abpg, &run, &problem, &settings, &status, start};
  PetscCall(SolverSetUp(&solver));
  PetscCall(SolveOnce(&solver));
  return BatchRecord(batch, index, &solver);
}

PetscErrorCode BatchSolveTogether(Batch *batch, int count, const PetscInt *indices) {
  Operator *A = NULL;
  Fault fault = {0};
  PetscCall(OperatorOfMat(batch->abpg->problem.loss.K, &A));
  ClearResults(batch->abpg);
  Attempt(&fault, LockstepRun(A, count, SolveOne, &(Wave){batch, indices}));
  return PETSC_SUCCESS;
}
