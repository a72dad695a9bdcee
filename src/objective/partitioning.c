#include "objective/partitioning.h"

#include "base/capacity.h"
#include "base/shape.h"
#include "operator/cost.h"
#include "operator/partition.h"
#include "operator/stored/sparse_move.h"

/* The work of an iteration for a row and for a ghost, in entries of A. */
static const double rowCost = 5, ghostCost = 15;

/* A partition takes tens of iterations, so the ghosts must be this share of one, and have at least
 * the time of a few messages. The copy is kept if it saves this share. */
static const double leastShare = 0.25, leastGhosts = 2000, leastSaving = 0.03;

/* The memory of the copies, their buffers and the graph, for an entry and for a column. */
static const double entryBytes = 24, columnBytes = 1000;

/* These take x in the user's order, or are sorted by something else. */
static bool NeedsUsersOrder(const Problem *problem, const Placement *placement) {
  const Custom *own = &problem->custom;
  bool needs = problem->keepsOrder || placement->groups || own->smooth || own->prox ||
               problem->loss.callbacks.loss;
  for (int k = 0; k < problem->termCount; k++) {
    const Callbacks *callbacks = &problem->terms[k].callbacks;
    needs |= placement->places[k] == ON_GRID ||
             (placement->places[k] != ABSENT && (callbacks->loss || callbacks->prox));
  }
  return needs;
}

static double LocalWork(const Operator *A) {
  return A->entries + rowCost * (double)A->rows + columnCost * (double)A->columns;
}

/* Of the slowest rank. */
static PetscErrorCode IterationWork(const Model *model, const Operator *A, double *work) {
  *work = LocalWork(A) + ghostCost * A->exchanged;
  return ChannelMax(model->channel, work, 1);
}

static PetscErrorCode MayPay(const Problem *problem, const Model *model, bool *may) {
  const Operator *A = model->op;
  const double ranks = model->channel->size;
  enum { WORK, GHOSTS, EMPTY_RANKS, HUGE_RANKS, SUMS };
  double sums[SUMS] = {LocalWork(A), A->exchanged, A->columns == 0, A->entries > INT_MAX / 4};
  double share = 0;
  PetscCall(ChannelSum(model->channel, sums, SUMS));
  *may = sums[EMPTY_RANKS] + sums[HUGE_RANKS] == 0 &&
         (problem->partition == PARTITION_ALWAYS ||
          (sums[GHOSTS] >= leastGhosts * ranks &&
           ghostCost * sums[GHOSTS] >= leastShare * sums[WORK]));
  if (!*may) return PETSC_SUCCESS;
  PetscCall(MemoryShareThatFits(
      model->channel->comm, 0, entryBytes * A->entries + columnBytes * (double)A->columns, &share));
  *may = share >= 1;
  return PETSC_SUCCESS;
}

typedef struct {
  int count;
  Mat held[MOST_TERMS + 1];
  Sparse *sparse[MOST_TERMS + 1];
} Patterns;

static void PatternsDestroy(Patterns *patterns) {
  for (int k = 0; k < COUNT(patterns->held); k++) (void)MatDestroy(&patterns->held[k]);
}

/* A matrix of another width is left to the term's own checks. */
static PetscErrorCode AddPattern(const Model *model, Mat K, Patterns *p) {
  PetscInt columns = 0;
  PetscCall(MatGetSize(K, NULL, &columns));
  if (columns != model->op->columnLayout->N) return PETSC_SUCCESS;
  PetscCall(SparseOfMat(K, &p->held[p->count], &p->sparse[p->count]));
  p->count += p->sparse[p->count] != NULL;
  return PETSC_SUCCESS;
}

/* Cells that no datum sees belong with their neighbours in the priors. */
static PetscErrorCode AddPriors(const Problem *problem, const Model *model, Patterns *patterns) {
  PetscLayout x = model->op->columnLayout;
  const bool hasShape = problem->shape.dimensions && ShapeSize(problem->shape) == (double)x->N;
  for (int k = 0; k < problem->termCount; k++) {
    const TermStatement *term = &problem->terms[k];
    Mat K = term->precision ? term->precision : term->K;
    MAT(stencil);
    if (term->weight == 0) continue;
    if (!K && term->builtIn && !term->builtIn->taps && hasShape)
      PetscCall(term->builtIn->create(term->builtIn, x, problem->shape, term->levels, &stencil));
    if (K || stencil) PetscCall(AddPattern(model, K ? K : stencil, patterns));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Partition(const Problem *problem, Model *model) {
  __attribute__((cleanup(PatternsDestroy))) Patterns patterns = {0};
  LAYOUT(columns);
  NEW_OPERATOR(copy);
  double work[2];
  PetscCall(AddPattern(model, problem->loss.K, &patterns));
  bool local = patterns.count;
  if (local && problem->partition == PARTITION_AUTO)
    PetscCall(PatternIsLocal(patterns.sparse[0], &local));
  if (!local) return PETSC_SUCCESS;
  PetscCall(AddPriors(problem, model, &patterns));
  PetscCall(PartitionColumns(patterns.count, patterns.sparse, &columns));
  PetscCall(SparsePermute(patterns.sparse[0], columns, (RowRule){1}, &copy));
  PetscCall(IterationWork(model, model->op, &work[0]));
  PetscCall(IterationWork(model, copy, &work[1]));
  if (problem->partition == PARTITION_AUTO && work[1] > (1 - leastSaving) * work[0])
    return PETSC_SUCCESS;
  PetscCall(SparseSettleGrid((Sparse *)copy, patterns.sparse[0]->grid.asked));
  return OperatorToMat(&copy, &model->coordinates.partitioned);
}

PetscErrorCode PartitionIfUseful(const Problem *problem, const Placement *placement, Model *model) {
  Coordinates *c = &model->coordinates;
  bool tries = !problem->like && problem->partition != PARTITION_NONE && model->channel->size > 1 &&
               PartitionIsAvailable() && problem->loss.K && model->op->sparse &&
               model->op->kind->getRow && !NeedsUsersOrder(problem, placement);
  if (tries) PetscCall(MayPay(problem, model, &tries));
  if (tries) PetscCall(Partition(problem, model));
  if (problem->like) c->partitioned = problem->like->partitioned;
  if (!c->partitioned) return PETSC_SUCCESS;
  if (problem->like) PetscCall(PetscObjectReference((PetscObject)c->partitioned));
  PetscCall(OperatorOfMat(c->partitioned, &c->given));
  model->fit.op = model->op = c->given;
  model->rows = model->op->rows;
  return PETSC_SUCCESS;
}
