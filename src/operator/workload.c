/* What the cost model needs to know of a matrix, and the grid that it chooses for one. */
#include "operator/cost.h"
#include "operator/stored/dense.h"

static PetscErrorCode CountRanks(MPI_Comm comm, AbpgWorkload *workload) {
  MPI_Comm node = MPI_COMM_NULL;
  int rank = 0;
  PetscCallMPI(MPI_Comm_split_type(comm, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &node));
  PetscCallMPI(MPI_Comm_rank(node, &rank));
  PetscCallMPI(MPI_Comm_free(&node));
  int counts[2] = {1, rank == 0};
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, counts, 2, MPI_INT, MPI_SUM, comm));
  workload->ranks = counts[0];
  workload->nodes = counts[1];
  return PETSC_SUCCESS;
}

/* The bits of the model's functions depend on the processor, so rank 0's choice counts. */
static PetscErrorCode ChooseGrid(MPI_Comm comm, AbpgWorkload workload, AbpgGrid *grid) {
  AbpgMachine machine;
  AbpgCost cost;
  workload.rows = fmax(workload.rows, 1);
  workload.columns = fmax(workload.columns, 1);
  workload.grid = *grid;
  PetscCall(AbpgMachineInitialize(&machine));
  PetscCall(AbpgEstimateCost(&workload, &machine, &cost));
  *grid = cost.grid;
  PetscCallMPI(MPI_Bcast(grid, 2, MPIU_INT, 0, comm));
  return PETSC_SUCCESS;
}

PetscErrorCode GridSettle(MPI_Comm comm, double rows, double columns, bool single, AbpgGrid *grid) {
  AbpgWorkload workload = {rows, columns, rows * columns, (double)EntryBytes(single)};
  int size = 0;
  PetscCallMPI(MPI_Comm_size(comm, &size));
  PetscCall(GridFits(comm, *grid, size));
  if (!grid->rows) *grid = (AbpgGrid){size, 1};
  if (!GridIsAutomatic(*grid)) return PETSC_SUCCESS;
  PetscCall(CountRanks(comm, &workload));
  return ChooseGrid(comm, workload, grid);
}

PetscErrorCode GridCheck(MPI_Comm comm, AbpgGrid grid) {
  int size = 0;
  PetscCallMPI(MPI_Comm_size(comm, &size));
  return GridFits(comm, grid, size);
}

PetscErrorCode GridRequireRows(MPI_Comm comm, AbpgGrid grid, const char *what) {
  PetscCall(GridCheck(comm, grid));
  Require(comm, grid.columns <= 1,
          "%s takes no grid of several columns, which is for a dense or a real sparse matrix; "
          "leave out -grid",
          what);
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgMatGetGrid(Mat A, AbpgGrid *grid) {
  Operator *op = NULL;
  int size = 0;
  PetscCall(OperatorOfMat(A, &op));
  PetscCallMPI(MPI_Comm_size(PetscObjectComm((PetscObject)A), &size));
  *grid = op && DenseGridOf(op) ? DenseGridOf(op)->shape : (AbpgGrid){size, 1};
  if (op && SparseOf(op) && SparseOf(op)->grid.shape.rows) *grid = SparseOf(op)->grid.shape;
  return PETSC_SUCCESS;
}

static PetscErrorCode MeasureWorkload(Operator *op, AbpgWorkload *workload) {
  const double rows = (double)op->rowLayout->N;
  const double columns = (double)op->columnLayout->N;
  const bool stored = OperatorHasEntries(op);
  double sums[2] = {op->entries, op->exchanged};
  PetscCall(ChannelSum(&op->channel, sums, 2));
  *workload = (AbpgWorkload){rows, columns, sums[0],
                             (double)(EntryBytes(op->single) + (op->sparse ? sizeof(PetscInt) : 0)),
                             op->sparse ? columns
                             : stored   ? 0
                                        : (rows + columns) / 2};
  PetscCall(CountRanks(op->channel.comm, workload));
  FitBand(workload, sums[1] / (double)workload->ranks);
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgMatGetWorkload(Mat A, AbpgWorkload *workload) {
  ACQUIRED_OPERATOR(given);
  PetscCall(OperatorAcquire(A, &given));
  PetscCall(MeasureWorkload(given->stored ? given->stored : given, workload));
  return AbpgMatGetGrid(A, &workload->grid);
}

PetscErrorCode SparseSettleGrid(Sparse *sparse, AbpgGrid grid) {
  Operator *op = &sparse->base;
  AbpgWorkload workload;
  sparse->grid.asked = grid;
  PetscCall(GridFits(op->channel.comm, grid, op->channel.size));
  if (GridIsAutomatic(grid)) {
    PetscCall(MeasureWorkload(op, &workload));
    PetscCall(ChooseGrid(op->channel.comm, workload, &grid));
  }
  sparse->grid.shape = grid;
  return PETSC_SUCCESS;
}
