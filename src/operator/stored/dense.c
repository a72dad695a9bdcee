/* A sweep gathers x along its grid column, runs over the block's rows, and reduce-scatters the
 * outputs along that column. */
#include "operator/stored/dense.h"

#include "base/capacity.h"
#include "base/simd.h"
#include "operator/cost.h"

/* Two blocks stay in the second-level cache. */
enum { BLOCK_BYTES = 96 << 10 };

void DenseRunStrip(const Dense *dense, Strip strip, size_t dotRows, size_t addRows) {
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
    for (int k = 0; k < strip.outputs; k++) strip.coefficients[k] += both * (1 + strip.pairs);
  }
  if (strip.rows) dense->kernel.run(&strip);
}

/* Block by block; a block is added into the outputs while the next one is multiplied. */
static void SweepRows(const Dense *dense, Strip strip, const Sweep *sweep) {
  const size_t rows = (size_t)dense->base.rows;
  const size_t rowBytes = strip.columns * EntryBytes(strip.single);
  const size_t block = WholeGroups(PetscMin(BLOCK_BYTES / (rowBytes + 1) + 1, MOST_BLOCK_ROWS));
  const size_t width = 1 + strip.pairs;
  double dots[2 * MOST_BLOCK_ROWS];
  double c[MOST_OUTPUTS][2 * MOST_BLOCK_ROWS] = {{0}};
  size_t pending = 0;
  strip.dots = dots;
  for (int k = 0; k < MOST_OUTPUTS; k++) strip.coefficients[k] = c[k];
  for (size_t first = 0, count = 0; first < rows; first += count) {
    count = DenseRun(dense, first, block);
    strip.dotRows = DenseRunEntries(dense, first);
    DenseRunStrip(dense, strip, sweep->x ? WholeGroups(count) : 0, pending);
    if (sweep->x) CopyReals(sweep->product + width * first, dots, (PetscInt)(width * count));
    if (!sweep->outputs) continue;
    sweep->map(sweep->context, (PetscInt)(width * first), (PetscInt)(width * count),
               (double *[]){c[0], c[1], c[2]});
    strip.addRows = strip.dotRows;
    pending = WholeGroups(count);
  }
  DenseRunStrip(dense, strip, 0, pending);
}

PetscErrorCode DenseGatherColumns(Dense *dense, Channel *channel, const double *x, double *whole) {
  const Grid *grid = &dense->grid;
  ChannelBegin(channel, GatherTraffic((double)grid->shape.rows, (double)grid->width));
  PetscCallMPI(MPI_Allgatherv(x, (int)dense->base.columns, MPI_DOUBLE, whole, grid->counts,
                              grid->starts, MPI_DOUBLE, GridDown(grid, channel)));
  ChannelEnd(channel);
  return PETSC_SUCCESS;
}

/* The attachment's sums go before the first piece, which brings them to the grid's first row. */
PetscErrorCode DenseScatterColumns(Dense *dense, Channel *channel, double *sums,
                                   Attachment *attachment, double *out) {
  const Grid *grid = &dense->grid;
  const int attached = attachment ? attachment->count : 0;
  const int own = grid->row ? 0 : attached;
  memcpy(dense->counts, grid->counts, (size_t)grid->shape.rows * sizeof(int));
  dense->counts[0] += attached;
  if (attachment) CopyReals(sums - attached, attachment->values, attached);
  ChannelBegin(channel, GatherTraffic((double)grid->shape.rows, (double)grid->width + attached));
  PetscCallMPI(MPI_Reduce_scatter(sums - attached, dense->x - own, dense->counts, MPI_DOUBLE,
                                  MPI_SUM, GridDown(grid, channel)));
  ChannelEnd(channel);
  CopyReals(out, dense->x, dense->base.columns);
  if (own) CopyReals(attachment->values, dense->x - own, own);
  return PETSC_SUCCESS;
}

static PetscErrorCode Deliver(const Grid *grid, Channel *channel, Attachment *attachment) {
  attachment->delivered = true;
  if (grid->row || grid->shape.columns == 1) return PETSC_SUCCESS;
  ChannelBeginAcross(channel, TreeTraffic((double)grid->shape.columns, attachment->count));
  PetscCallMPI(MPI_Reduce(grid->column ? attachment->values : MPI_IN_PLACE,
                          grid->column ? NULL : attachment->values, attachment->count, MPI_DOUBLE,
                          MPI_SUM, 0, grid->across));
  ChannelEnd(channel);
  return PETSC_SUCCESS;
}

static PetscErrorCode DenseSweep(Operator *op, Channel *channel, const Sweep *sweep) {
  Dense *dense = (Dense *)op;
  if (dense->relay && SweepIsShareable(sweep))
    return dense->relay(dense->relayContext, channel, sweep);
  const Grid *grid = &dense->grid;
  const bool shared = grid->shape.rows > 1;
  Attachment *attachment = shared && sweep->outputs ? sweep->attachment : NULL;
  Strip strip = {.columns = grid->width,
                 .single = op->single,
                 .x = sweep->x,
                 .outputs = sweep->outputs,
                 .squared = sweep->squared,
                 .addRows = dense->entries,
                 .pairs = sweep->pairs};
  if (shared && sweep->x) {
    PetscCall(DenseGatherColumns(dense, channel, sweep->x, dense->x));
    strip.x = dense->x;
  }
  for (int k = 0; k < sweep->outputs; k++) {
    strip.out[k] = shared ? dense->sums[k] : sweep->out[k];
    FillReals(strip.out[k], 0, (PetscInt)grid->width);
  }
  if (grid->shape.columns == 1) SweepRows(dense, strip, sweep);
  if (grid->shape.columns > 1) PetscCall(GridSweepPanels(dense, channel, strip, sweep));
  if (attachment) PetscCall(attachment->fill(attachment->context));
  for (int k = 0; shared && k < sweep->outputs; k++)
    PetscCall(
        DenseScatterColumns(dense, channel, dense->sums[k], k ? NULL : attachment, sweep->out[k]));
  return attachment ? Deliver(grid, channel, attachment) : PETSC_SUCCESS;
}

VECTORISED static void Widen(const float *from, size_t count, double *to) {
#pragma omp simd
  for (size_t j = 0; j < count; j++) to[j] = from[j];
}

const double *DenseBlockRow(Operator *op, PetscInt row) {
  Dense *dense = (Dense *)op;
  const void *start = dense->entries + (size_t)row * dense->grid.width * EntryBytes(op->single);
  if (op->single) Widen(start, dense->grid.width, dense->row);
  return op->single ? dense->row : start;
}

static PetscErrorCode DenseGetRow(Operator *op, PetscInt local, Row *row) {
  *row = (Row){op->columnLayout->N, NULL, DenseBlockRow(op, local)};
  return PETSC_SUCCESS;
}

void DenseCopyColumns(const Dense *dense, Span rows, int count, const PetscInt *columns,
                      double *out) {
  const bool single = dense->base.single;
  for (PetscInt i = rows.first; i < rows.first + rows.count; i++, out += count) {
    const void *row = dense->entries + (size_t)i * dense->grid.width * EntryBytes(single);
    for (int k = 0; single && k < count; k++) out[k] = ((const float *)row)[columns[k]];
    for (int k = 0; !single && k < count; k++) out[k] = ((const double *)row)[columns[k]];
  }
}

static PetscErrorCode DenseGather(Operator *op, Channel *channel, Span rows, int count,
                                  const PetscInt *columns, double *out) {
  rows.count = PetscMin(rows.count, op->rows - rows.first);
  DenseCopyColumns((Dense *)op, rows, count, columns, out);
  return PETSC_SUCCESS;
}

static PetscErrorCode DenseDestroy(Operator *op) {
  PoolFree(&((Dense *)op)->staging);
  return GridDestroy(&((Dense *)op)->grid);
}

/* No rank of a grid with several columns has a whole row. */
static const OperatorKind rowsKind = {
    "dense", true, DenseSweep, DenseGetRow, DenseDestroy, DenseGather, .sweepMany = DenseSweepMany};
static const OperatorKind blocksKind = {"dense", true, DenseSweep, NULL, DenseDestroy, GridGather};

const Grid *DenseGridOf(const Operator *op) {
  if (op->stored) op = op->stored;
  return op->kind == &rowsKind || op->kind == &blocksKind ? &((const Dense *)op)->grid : NULL;
}

double DenseBytes(double rows, double columns, bool single) {
  return columns * (rows * (double)EntryBytes(single) + 3 * sizeof(double));
}

static PetscErrorCode Allocate(Dense *dense, const void *borrowed) {
  Operator *op = &dense->base;
  const Grid *grid = &dense->grid;
  double **vectors[] = {&dense->x, &dense->sums[0], &dense->sums[1], &dense->sums[2], &dense->row};
  const size_t rows = (size_t)grid->rows.count;
  const size_t rowBytes = grid->width * EntryBytes(op->single);
  dense->inPlace = borrowed ? rows / STRIP_GROUP * STRIP_GROUP : rows;
  PetscCall(PoolAllocate(&op->pool, (borrowed ? STRIP_GROUP : WholeGroups(rows)) * grid->width,
                         EntryBytes(op->single), &dense->tail));
  dense->entries = borrowed ? (char *)borrowed : dense->tail;
  if (borrowed)
    memcpy(dense->tail, dense->entries + dense->inPlace * rowBytes,
           (rows - dense->inPlace) * rowBytes);
  for (int k = 0; k < COUNT(vectors); k++) {
    PetscCall(PoolNew(&op->pool, MOST_ATTACHED + grid->width, vectors[k]));
    *vectors[k] += MOST_ATTACHED;
  }
  return PoolNew(&op->pool, grid->shape.rows + 4 * grid->shape.columns, &dense->counts);
}

static PetscErrorCode Create(MPI_Comm comm, PetscInt rows, PetscInt columns, PetscInt globalRows,
                             PetscInt globalColumns, bool single, AbpgGrid grid,
                             const void *borrowed, Operator **op) {
  Require(comm, (double)globalColumns <= INT_MAX - MOST_ATTACHED,
          "a dense matrix may have at most %d columns", INT_MAX - MOST_ATTACHED);
  PetscCall(GridSettle(comm, (double)globalRows, (double)globalColumns, single, &grid));
  PetscCall(OperatorCreate(comm, grid.columns > 1 ? &blocksKind : &rowsKind, sizeof(Dense), rows,
                           columns, globalRows, globalColumns, op));
  Dense *dense = (Dense *)*op;
  (*op)->traits.exactSquares = true;
  const StripKernel *kernels = NULL;
  (void)StripKernels(&kernels);
  dense->kernel = kernels[0];
  dense->base.single = single;
  PetscCall(GridCreate(*op, grid, &dense->grid));
  const double height = (double)dense->grid.rows.count;
  dense->base.entries = height * (double)dense->grid.width;
  PetscCall(RequireMemory(
      comm, DenseBytes(borrowed ? STRIP_GROUP : height, (double)dense->grid.width, single),
      "the dense matrix"));
  Together(comm, Allocate(dense, borrowed));
  return PETSC_SUCCESS;
}

PetscErrorCode DenseCreate(MPI_Comm comm, PetscInt rows, PetscInt columns, PetscInt globalRows,
                           PetscInt globalColumns, bool single, AbpgGrid grid, Operator **op) {
  return Create(comm, rows, columns, globalRows, globalColumns, single, grid, NULL, op);
}

PetscErrorCode DenseBorrow(MPI_Comm comm, PetscInt rows, PetscInt columns, PetscInt globalRows,
                           PetscInt globalColumns, bool single, const void *entries,
                           Operator **op) {
  return Create(comm, rows, columns, globalRows, globalColumns, single, (AbpgGrid){0}, entries, op);
}

void *DenseEntries(Operator *op) {
  return ((Dense *)op)->entries;
}

void DenseStore(Operator *op, size_t at, size_t count, const double *values) {
  if (!op->single) CopyReals((double *)DenseEntries(op) + at, values, (PetscInt)count);
  for (size_t j = 0; op->single && j < count; j++)
    ((float *)DenseEntries(op))[at + j] = (float)values[j];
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

/* A row's missing entry is noted for the block's rows. */
static PetscErrorCode InspectRows(Operator *op, const char *origin) {
  const Grid *grid = DenseGridOf(op);
  const size_t size = EntryBytes(op->single);
  for (PetscInt i = 0; i < grid->rows.count; i++) {
    const double *row = DenseBlockRow(op, i);
    if (AllWithin(row, (PetscInt)grid->width, op->negative.found ? -DBL_MAX : 0)) continue;
    for (size_t j = 0, piece = 0; j < grid->width; j++) {
      while (j >= (size_t)grid->starts[piece] + (size_t)grid->counts[piece]) piece++;
      const PetscInt column = GridPiece(grid, (int)piece).first + (PetscInt)j - grid->starts[piece];
      const Entry entry = {true, grid->rows.first + i, column, row[j]};
      PetscCall(OperatorNoteEntry(op, origin, grid->rows, entry));
      if (!isfinite(entry.value))
        memset((char *)DenseEntries(op) + ((size_t)i * grid->width + j) * size, 0, size);
    }
  }
  return PETSC_SUCCESS;
}

PetscErrorCode DenseFinish(Operator *op, const char *origin) {
  const Grid *grid = DenseGridOf(op);
  const bool shares = op->keepsMissing && grid->shape.columns > 1;
  if (shares) PetscCall(OperatorNew(op, grid->rows.count, &op->missing));
  Together(op->channel.comm, InspectRows(op, origin));
  if (!shares) return PETSC_SUCCESS;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, op->missing, (int)grid->rows.count, MPIU_INT, MPI_MAX,
                             grid->across));
  op->missing += op->rowLayout->rstart - grid->rows.first;
  return PETSC_SUCCESS;
}
