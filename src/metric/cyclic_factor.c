/* ScaLAPACK is called directly, since PETSc's MATSCALAPACK is absent from many builds, keeps a
 * second copy for the factor, and cannot report a matrix that is not positive definite. A small
 * matrix goes to rank 0 instead, which saves the messages. */
#include "base/capacity.h"
#include "base/delivery.h"
#include "metric/cyclic.h"

typedef PetscBLASInt Int;

/* NOLINTNEXTLINE(readability-identifier-naming): PETSc declares only the slower dtrsm */
void dtrsv_(const char *triangle, const char *transposed, const char *unit, const Int *order,
            const double *a, const Int *leading, double *x, const Int *increment);

static const Int one = 1;

#if defined(ABPG_SIMULATED) /* which has no ScaLAPACK */
static const double mostGathered = INFINITY;

static void OpenGrid(Cyclic *matrix) {}
static void CloseGrid(Cyclic *matrix) {}
static void FactorOnGrid(Cyclic *matrix, const Int *info) {}
static void SolveOnGrid(Cyclic *matrix) {}
#else
static const double mostGathered = 2 * CYCLIC_BLOCK;

/* NOLINTBEGIN(readability-identifier-naming): ScaLAPACK has no C header */
int Csys2blacs_handle(MPI_Comm comm);
void Cfree_blacs_system_handle(int system);
void Cblacs_gridinit(int *context, const char *order, int rows, int columns);
void Cblacs_gridexit(int context);
void pdpotrf_(const char *triangle, const Int *order, double *a, const Int *row, const Int *column,
              const Int *descriptor, Int *info, size_t triangleLength);
void pdtrsv_(const char *triangle, const char *transposed, const char *unit, const Int *order,
             const double *a, const Int *row, const Int *column, const Int *descriptor, double *x,
             const Int *xRow, const Int *xColumn, const Int *xDescriptor, const Int *increment);
/* NOLINTEND(readability-identifier-naming) */

static void Describe(const Cyclic *matrix, Int columns, Int descriptor[9]) {
  const Int fields[9] = {1,
                         matrix->grid,
                         matrix->order,
                         columns,
                         CYCLIC_BLOCK,
                         CYCLIC_BLOCK,
                         0,
                         0,
                         PetscMax(matrix->rows, 1)};
  memcpy(descriptor, fields, sizeof fields);
}

static void OpenGrid(Cyclic *matrix) {
  matrix->grid = matrix->system = Csys2blacs_handle(matrix->model->channel->comm);
  Cblacs_gridinit(&matrix->grid, "R", (int)matrix->gridRows, (int)matrix->gridColumns);
  Describe(matrix, matrix->order, matrix->descriptor);
  Describe(matrix, 1, matrix->vectorDescriptor);
}

static void CloseGrid(Cyclic *matrix) {
  Cblacs_gridexit(matrix->grid);
  Cfree_blacs_system_handle(matrix->system);
}

static void FactorOnGrid(Cyclic *matrix, Int *info) {
  pdpotrf_("L", &matrix->order, matrix->entries, &one, &one, matrix->descriptor, info, 1);
}

/* Each entry of `whole` ends on one rank, and is 0 on the others. */
static void SolveOnGrid(Cyclic *matrix) {
  const Int rows = matrix->gridColumn == 0 ? matrix->rows : 0;
  for (Int i = 0; i < rows; i++) matrix->part[i] = matrix->whole[matrix->rowIndex[i]];
  for (int pass = 0; pass < 2; pass++) {
    pdtrsv_("L", pass ? "T" : "N", "N", &matrix->order, matrix->entries, &one, &one,
            matrix->descriptor, matrix->part, &one, &one, matrix->vectorDescriptor, &one);
  }
  FillReals(matrix->whole, 0, matrix->order);
  for (Int i = 0; i < rows; i++) matrix->whole[matrix->rowIndex[i]] = matrix->part[i];
}
#endif

/* On one rank the layout is LAPACK's already. */
PetscErrorCode CyclicOpenFactor(Cyclic *matrix, const char *what) {
  const Channel *channel = matrix->model->channel;
  const size_t size = channel->rank ? 0 : (size_t)matrix->order * (size_t)matrix->order;
  matrix->gathered = matrix->entries;
  if (channel->size == 1) return PETSC_SUCCESS;
  matrix->open = matrix->order > mostGathered;
  if (matrix->open) return OpenGrid(matrix), PETSC_SUCCESS;
  PetscCall(RequireMemory(channel->comm, 2.0 * (double)(size * sizeof(double)), what));
  return ModelNew(matrix->model, size, &matrix->gathered);
}

PetscErrorCode CyclicDestroy(Cyclic *matrix) {
  if (matrix->open) CloseGrid(matrix);
  matrix->open = false;
  return PETSC_SUCCESS;
}

/* A rank's entries arrive by columns, each with its rows in their order. */
static const double *Unpack(Cyclic *matrix, int rank, const double *arrived) {
  for (Int j = 0; j < matrix->order; j++) {
    if (!CyclicOwns(j, rank % matrix->gridColumns, matrix->gridColumns)) continue;
    for (Int i = 0; i < matrix->order; i++) {
      if (CyclicOwns(i, rank / matrix->gridColumns, matrix->gridRows))
        matrix->gathered[(size_t)j * (size_t)matrix->order + (size_t)i] = *arrived++;
    }
  }
  return arrived;
}

static PetscErrorCode GatherEntries(Cyclic *matrix) {
  const Channel *channel = matrix->model->channel;
  SCRATCH(pool);
  Delivery delivery;
  double *arrived = NULL;
  PetscCall(DeliveryBegin(channel->comm, &pool, &delivery));
  delivery.sent[0] = (int)(matrix->rows * matrix->columns);
  PetscCall(DeliveryAgree(&delivery));
  PetscCall(ModelScratch(matrix->model, &pool, delivery.incoming, &arrived));
  PetscCall(DeliverySend(&delivery, sizeof(double), matrix->entries, arrived));
  const double *next = arrived;
  for (int rank = 0; !channel->rank && rank < channel->size; rank++)
    next = Unpack(matrix, rank, next);
  return PETSC_SUCCESS;
}

PetscErrorCode CyclicFactor(Cyclic *matrix, PetscInt *failedAt) {
  Channel *channel = matrix->model->channel;
  Int info = 0;
  if (matrix->open) FactorOnGrid(matrix, &info);
  if (!matrix->open && channel->size > 1) PetscCall(GatherEntries(matrix));
  if (!matrix->open && !channel->rank)
    LAPACKpotrf_("L", &matrix->order, matrix->gathered, &matrix->order, &info);
  double worst = fabs((double)info);
  PetscCall(ChannelMax(channel, &worst, 1));
  *failedAt = (PetscInt)worst;
  return PETSC_SUCCESS;
}

static void SolveGathered(Cyclic *matrix) {
  if (matrix->model->channel->rank) FillReals(matrix->whole, 0, matrix->order);
  for (int pass = 0; !matrix->model->channel->rank && pass < 2; pass++) {
    dtrsv_("L", pass ? "T" : "N", "N", &matrix->order, matrix->gathered, &matrix->order,
           matrix->whole, &one);
  }
}

PetscErrorCode CyclicSolve(Cyclic *matrix, const double *v, double *out) {
  PetscCall(CyclicGather(matrix, v));
  (matrix->open ? SolveOnGrid : SolveGathered)(matrix);
  PetscCall(ChannelSum(matrix->model->channel, matrix->whole, matrix->order));
  CopyReals(out, matrix->whole + matrix->layout->rstart, matrix->layout->n);
  return PETSC_SUCCESS;
}
