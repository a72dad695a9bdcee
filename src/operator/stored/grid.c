#include "operator/stored/grid.h"

PetscErrorCode GridCreate(Operator *op, AbpgGrid shape, Grid *grid) {
  const int across = (int)shape.columns;
  const PetscInt *firstRows = op->rowLayout->range + op->channel.rank / across * across;
  *grid = (Grid){shape,
                 op->channel.rank / across,
                 op->channel.rank % across,
                 MPI_COMM_NULL,
                 MPI_COMM_NULL,
                 op->rowLayout,
                 op->columnLayout,
                 {firstRows[0], firstRows[across] - firstRows[0]}};
  PetscCall(OperatorNew(op, shape.rows, &grid->counts));
  PetscCall(OperatorNew(op, shape.rows, &grid->starts));
  for (int piece = 0; piece < shape.rows; piece++) {
    grid->starts[piece] = (int)grid->width;
    grid->counts[piece] = (int)GridPiece(grid, piece).count;
    grid->width += (size_t)grid->counts[piece];
  }
  double widest = (double)grid->width;
  PetscCall(ChannelMax(&op->channel, &widest, 1));
  grid->widest = (size_t)widest;
  if (across == 1) return PETSC_SUCCESS;
  PetscCallMPI(MPI_Comm_split(op->channel.comm, grid->row, grid->column, &grid->across));
  PetscCallMPI(MPI_Comm_split(op->channel.comm, grid->column, grid->row, &grid->down));
  return PETSC_SUCCESS;
}

PetscErrorCode GridDestroy(Grid *grid) {
  if (grid->shape.columns <= 1 || grid->down == MPI_COMM_NULL) return PETSC_SUCCESS;
  PetscCallMPI(MPI_Comm_free(&grid->across));
  PetscCallMPI(MPI_Comm_free(&grid->down));
  return PETSC_SUCCESS;
}

int LayoutOwner(PetscLayout layout, int64_t index) {
  int rank = 0;
  for (int count = layout->size; count > 1; count -= count / 2)
    rank += layout->range[rank + count / 2] <= index ? count / 2 : 0;
  return rank;
}

Place GridLocate(const Grid *grid, int64_t row, int64_t column) {
  const int across = (int)grid->shape.columns;
  const size_t above = (size_t)(row - grid->rows.first) * grid->width;
  const int rank = LayoutOwner(grid->rowLayout, row) / across * across;
  if (across == 1) return (Place){rank, above + (size_t)column, (int64_t)grid->width - column};
  const int owner = LayoutOwner(grid->columnLayout, column);
  const PetscInt *piece = grid->columnLayout->range + owner;
  return (Place){rank + owner % across,
                 above + (size_t)(grid->starts[owner / across] + column - piece[0]),
                 piece[1] - column};
}

Span GridPiece(const Grid *grid, int piece) {
  const PetscInt *range = grid->columnLayout->range + piece * grid->shape.columns + grid->column;
  return (Span){range[0], range[1] - range[0]};
}
