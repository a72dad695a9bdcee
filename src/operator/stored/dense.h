/* A dense matrix: a block on each rank of a grid, row-major, in float or double. */
#pragma once

#include "operator/stored/grid.h"
#include "operator/stored/strip.h"

/* Takes a shareable sweep in the matrix's place. */
typedef PetscErrorCode Relay(void *context, Channel *channel, const Sweep *sweep);

typedef struct {
  Operator base;
  StripKernel kernel;
  Grid grid;
  char *entries; /* zero rows pad it to whole groups */
  /* The rows from `inPlace` on are a padded copy, since a user's array has no padding. */
  size_t inPlace;
  char *tail;
  double *x, *sums[MOST_OUTPUTS]; /* as wide as the block, after room for an attachment */
  double *row;
  int *counts;  /* for a message */
  Pool staging; /* holds the next two, for dense_grid.c */
  size_t stagedValues, stagedColumns;
  double *staged;
  PetscInt *picked;
  double *many; /* for dense_many.c */
  Relay *relay; /* or NULL */
  void *relayContext;
} Dense;

/* Collective. Starts as zeros, to be filled through DenseEntries. `rows` and `columns` are the
 * local parts of the vectors, and may be PETSC_DECIDE. */
PetscErrorCode DenseCreate(MPI_Comm comm, PetscInt rows, PetscInt columns, PetscInt globalRows,
                           PetscInt globalColumns, bool single, AbpgGrid grid, Operator **op);
void *DenseEntries(Operator *op);
/* Collective. One that reads a user's rows where they are. */
PetscErrorCode DenseBorrow(MPI_Comm comm, PetscInt rows, PetscInt columns, PetscInt globalRows,
                           PetscInt globalColumns, bool single, const void *entries, Operator **op);

/* Sets consecutive entries of this rank's block. */
void DenseStore(Operator *op, size_t at, size_t count, const double *values);

/* A row of this rank's block, valid until the next is asked for. */
const double *DenseBlockRow(Operator *op, PetscInt row);

/* Collective. Ends the filling: refuses NaN and Inf, naming `origin`. */
PetscErrorCode DenseFinish(Operator *op, const char *origin);

void DenseUseKernel(Operator *op, StripKernel kernel);

/* NULL for another kind of operator. */
const Grid *DenseGridOf(const Operator *op);

/* Memory that a rank needs for a block, without the solver's vectors. */
double DenseBytes(double rows, double columns, bool single);

/* For the sweeps. */

enum { MOST_BLOCK_ROWS = 256 };

static inline size_t WholeGroups(size_t rows) {
  return (rows + STRIP_GROUP - 1) / STRIP_GROUP * STRIP_GROUP;
}

static inline size_t EntryBytes(bool single) {
  return single ? sizeof(float) : sizeof(double);
}

/* Up to `most` rows from `first` that lie together; it is a multiple of the group. */
static inline size_t DenseRun(const Dense *dense, size_t first, size_t most) {
  return PetscMin(most,
                  (first < dense->inPlace ? dense->inPlace : (size_t)dense->base.rows) - first);
}

static inline const char *DenseRunEntries(const Dense *dense, size_t first) {
  return first < dense->inPlace
             ? dense->entries + first * dense->grid.width * EntryBytes(dense->base.single)
             : dense->tail;
}

/* Runs the dot products of `dotRows` rows beside the additions of `addRows` others. */
void DenseRunStrip(const Dense *dense, Strip strip, size_t dotRows, size_t addRows);

/* Some columns of some rows, both in the block's numbering. */
void DenseCopyColumns(const Dense *dense, Span rows, int count, const PetscInt *columns,
                      double *out);

/* Collective. Between a rank's part of a vector and the whole of it, in a column of the grid. The
 * second adds up. */
PetscErrorCode DenseGatherColumns(Dense *dense, Channel *channel, const double *x, double *whole);
PetscErrorCode DenseScatterColumns(Dense *dense, Channel *channel, double *sums,
                                   Attachment *attachment, double *out);

/* From dense_many.c, for a grid of one column. */
PetscErrorCode DenseSweepMany(Operator *op, Channel *channel, int count, const Sweep *sweeps);

/* From dense_grid.c, for a grid of several columns. The sweep's x and outputs are the block's. */
size_t GridPanelRows(double width, bool single);
PetscErrorCode GridSweepPanels(const Dense *dense, Channel *channel, Strip strip,
                               const Sweep *sweep);
PetscErrorCode GridGather(Operator *op, Channel *channel, Span rows, int count,
                          const PetscInt *columns, double *out);
