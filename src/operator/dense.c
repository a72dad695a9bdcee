/* A sweep gathers x, runs over the local rows in blocks, and reduce-scatters the outputs. */
#include "operator/dense.h"

#include "base/capacity.h"
#include "base/simd.h"

/* Two blocks stay in the second-level cache. */
enum { BLOCK_BYTES = 96 << 10, MOST_BLOCK_ROWS = 256 };

typedef struct {
  Operator base;
  StripKernel kernel;
  char *entries; /* zero rows pad it to whole groups */
  size_t width;  /* global columns */
  int *counts, *starts;
  double *x, *sums[MOST_OUTPUTS]; /* full width */
  double *row;
} Dense;

static size_t WholeGroups(size_t rows) {
  return (rows + STRIP_GROUP - 1) / STRIP_GROUP * STRIP_GROUP;
}

static size_t EntryBytes(bool single) {
  return single ? sizeof(float) : sizeof(double);
}

/* Runs the dot products of `dotRows` rows beside the additions of `addRows` others. */
static void RunStrip(const Dense *dense, Strip strip, size_t dotRows, size_t addRows) {
  const size_t both = PetscMin(dotRows, addRows);
  const size_t skipped = both * strip.columns * EntryBytes(strip.single);
  strip.rows = both;
  if (both) dense->kernel.run(&strip);
  strip.rows = PetscMax(dotRows, addRows) - both;
  if (dotRows > both) {
    strip.outputs = 0;
  } else {
    strip.dotRows = NULL;
    strip.addRows = (const char *)strip.addRows + skipped;
    for (int k = 0; k < strip.outputs; k++) strip.coefficients[k] += both;
  }
  if (strip.rows) dense->kernel.run(&strip);
}

/* Block by block; a block is added into the outputs while the next one is multiplied. */
static void SweepRows(const Dense *dense, const char *entries, size_t width, const Sweep *sweep) {
  const size_t rows = (size_t)dense->base.rows;
  const size_t rowBytes = width * EntryBytes(dense->base.single);
  const size_t block = WholeGroups(PetscMin(BLOCK_BYTES / (rowBytes + 1) + 1, MOST_BLOCK_ROWS));
  double dots[MOST_BLOCK_ROWS];
  double c[MOST_OUTPUTS][MOST_BLOCK_ROWS] = {{0}};
  Strip strip = {.columns = width,
                 .single = dense->base.single,
                 .x = sweep->x,
                 .dots = dots,
                 .outputs = sweep->outputs,
                 .squared = sweep->squared,
                 .addRows = entries,
                 .coefficients = {c[0], c[1], c[2]},
                 .out = {sweep->out[0], sweep->out[1], sweep->out[2]}};
  for (int k = 0; k < sweep->outputs; k++) FillReals(sweep->out[k], 0, (PetscInt)width);
  size_t pending = 0;
  for (size_t first = 0; first < rows; first += block) {
    const size_t count = PetscMin(block, rows - first);
    strip.dotRows = entries + first * rowBytes;
    RunStrip(dense, strip, sweep->x ? WholeGroups(count) : 0, pending);
    if (sweep->x) CopyReals(sweep->product + first, dots, (PetscInt)count);
    if (!sweep->outputs) continue;
    sweep->map(sweep->context, (PetscInt)first, (PetscInt)count, (double *[]){c[0], c[1], c[2]});
    strip.addRows = entries + first * rowBytes;
    pending = WholeGroups(count);
  }
  RunStrip(dense, strip, 0, pending);
}

static PetscErrorCode DenseSweep(Operator *op, Channel *channel, const Sweep *sweep) {
  Dense *dense = (Dense *)op;
  Sweep whole = *sweep;
  const bool shared = channel->size > 1;
  if (shared && sweep->x) {
    ChannelBegin(channel, (double)dense->width);
    PetscCallMPI(MPI_Allgatherv(sweep->x, (int)op->columns, MPI_DOUBLE, dense->x, dense->counts,
                                dense->starts, MPI_DOUBLE, channel->comm));
    ChannelEnd(channel);
    whole.x = dense->x;
  }
  for (int k = 0; shared && k < sweep->outputs; k++) whole.out[k] = dense->sums[k];
  SweepRows(dense, dense->entries, dense->width, &whole);
  for (int k = 0; shared && k < sweep->outputs; k++) {
    ChannelBegin(channel, (double)dense->width);
    PetscCallMPI(MPI_Reduce_scatter(whole.out[k], sweep->out[k], dense->counts, MPI_DOUBLE, MPI_SUM,
                                    channel->comm));
    ChannelEnd(channel);
  }
  return PETSC_SUCCESS;
}

VECTORISED static void Widen(const float *from, size_t count, double *to) {
#pragma omp simd
  for (size_t j = 0; j < count; j++) to[j] = from[j];
}

static PetscErrorCode DenseGetRow(Operator *op, PetscInt local, Row *row) {
  Dense *dense = (Dense *)op;
  const void *start = dense->entries + (size_t)local * dense->width * EntryBytes(op->single);
  if (op->single) Widen(start, dense->width, dense->row);
  *row = (Row){(PetscInt)dense->width, NULL, op->single ? dense->row : start};
  return PETSC_SUCCESS;
}

static PetscErrorCode DenseGather(Operator *op, Channel *channel, Span rows, int count,
                                  const PetscInt *columns, double *out) {
  const Dense *dense = (Dense *)op;
  for (PetscInt i = rows.first; i < rows.first + rows.count; i++, out += count) {
    const void *row = dense->entries + (size_t)i * dense->width * EntryBytes(op->single);
    for (int k = 0; op->single && k < count; k++) out[k] = ((const float *)row)[columns[k]];
    for (int k = 0; !op->single && k < count; k++) out[k] = ((const double *)row)[columns[k]];
  }
  return PETSC_SUCCESS;
}

static const OperatorKind denseKind = {.name = "dense",
                                       .fused = true,
                                       .sweep = DenseSweep,
                                       .getRow = DenseGetRow,
                                       .gather = DenseGather};

double DenseBytes(double rows, double globalColumns, bool single) {
  return globalColumns * (rows * (double)EntryBytes(single) + 3 * sizeof(double));
}

static PetscErrorCode Allocate(Dense *dense) {
  Operator *op = &dense->base;
  const PetscInt *starts = op->columnLayout->range;
  PetscCall(PoolAllocate(&op->pool, WholeGroups((size_t)op->rows) * dense->width,
                         EntryBytes(op->single), &dense->entries));
  PetscCall(PoolNew(&op->pool, dense->width, &dense->x));
  PetscCall(PoolNew(&op->pool, dense->width, &dense->row));
  for (int k = 0; k < MOST_OUTPUTS; k++) {
    PetscCall(PoolNew(&op->pool, dense->width, &dense->sums[k]));
  }
  PetscCall(PoolNew(&op->pool, op->channel.size, &dense->counts));
  PetscCall(PoolNew(&op->pool, op->channel.size, &dense->starts));
  for (int rank = 0; rank < op->channel.size; rank++) {
    dense->starts[rank] = (int)starts[rank];
    dense->counts[rank] = (int)(starts[rank + 1] - starts[rank]);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode DenseCreate(MPI_Comm comm, PetscInt rows, PetscInt columns, PetscInt globalRows,
                           PetscInt globalColumns, bool single, Operator **op) {
  Require(comm, (double)globalColumns <= INT_MAX, "a dense matrix may have at most %d columns",
          INT_MAX);
  PetscCall(OperatorCreate(comm, &denseKind, sizeof(Dense), rows, columns, globalRows,
                           globalColumns, op));
  Dense *dense = (Dense *)*op;
  const StripKernel *kernels = NULL;
  (void)StripKernels(&kernels);
  dense->kernel = kernels[0];
  dense->width = (size_t)globalColumns;
  dense->base.single = single;
  dense->base.entries = (double)dense->base.rows * (double)globalColumns;
  const double bytes = DenseBytes((double)dense->base.rows, (double)globalColumns, single);
  PetscCall(RequireMemory(comm, bytes, "the dense matrix"));
  Together(comm, Allocate(dense));
  return PETSC_SUCCESS;
}

void *DenseEntries(Operator *op) {
  return ((Dense *)op)->entries;
}

void DenseUseKernel(Operator *op, StripKernel kernel) {
  ((Dense *)op)->kernel = kernel;
}

VECTORISED static bool AllWithin(const double *values, PetscInt count, double lowest) {
  int64_t outside = 0;
#pragma omp simd reduction(+ : outside)
  for (PetscInt j = 0; j < count; j++) outside += !((values[j] >= lowest) & (values[j] <= DBL_MAX));
  return !outside;
}

static PetscErrorCode InspectRows(Operator *op, const char *origin) {
  for (PetscInt i = 0; i < op->rows; i++) {
    Row row;
    PetscCall(DenseGetRow(op, i, &row));
    if (AllWithin(row.values, row.count, op->negative.found ? -DBL_MAX : 0)) continue;
    for (PetscInt j = 0; j < row.count; j++) {
      const Entry entry = {true, op->rowLayout->rstart + i, j, row.values[j]};
      PetscCall(OperatorNoteEntry(op, origin, entry));
      const size_t size = EntryBytes(op->single);
      if (!isfinite(entry.value))
        memset((char *)DenseEntries(op) + ((size_t)i * (size_t)row.count + (size_t)j) * size, 0,
               size);
    }
  }
  return PETSC_SUCCESS;
}

PetscErrorCode DenseFinish(Operator *op, const char *origin) {
  Together(op->channel.comm, InspectRows(op, origin));
  return PETSC_SUCCESS;
}
