/* R x C ranks, numbered row by row, over a matrix whose vectors stay spread over all of them. A
 * rank holds the rows that the ranks of its grid row own, and the columns that those of its grid
 * column own. So its columns come in R pieces, and no vector needs another order. */
#pragma once

#include "operator/operator.h"

#include <abpg.h>

typedef struct {
  AbpgGrid shape;
  int row, column;
  MPI_Comm across, down; /* its row and its column; MPI_COMM_NULL where C is 1 */
  PetscLayout rowLayout, columnLayout;
  Span rows;            /* global */
  int *counts, *starts; /* of each piece, among the block's columns */
  size_t width, widest; /* of this block, and of any */
} Grid;

/* Where an entry is kept, and how many more of its row follow it there, itself included. */
typedef struct {
  int rank;
  size_t at; /* only on that rank */
  int64_t room;
} Place;

/* Collective. The shape must fit the ranks. */
PetscErrorCode GridCreate(Operator *op, AbpgGrid shape, Grid *grid);
PetscErrorCode GridDestroy(Grid *grid);

/* The rank that owns this index. */
int LayoutOwner(PetscLayout layout, int64_t index);

Place GridLocate(const Grid *grid, int64_t row, int64_t column);

/* The global columns of a piece. */
Span GridPiece(const Grid *grid, int piece);

static inline MPI_Comm GridDown(const Grid *grid, const Channel *channel) {
  return grid->shape.columns > 1 ? grid->down : channel->comm;
}
