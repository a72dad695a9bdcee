/* What the ranks of a grid's row do together. They share their rows, and each owns some of them. */
#include "operator/stored/dense.h"

/* About so much, since three panels must stay in the second-level cache with x and the outputs. */
enum { PANEL_BYTES = 112 << 10 };

size_t GridPanelRows(double width, bool single) {
  const double fitting = PANEL_BYTES / (width * (double)EntryBytes(single) + 1);
  return WholeGroups((size_t)fmin(fitting + 1, MOST_BLOCK_ROWS));
}

/* The part of a panel that this rank owns, counted from the panel's first row. */
static Span OwnPart(const Dense *dense, size_t first, size_t count) {
  const PetscInt own = dense->base.rowLayout->rstart - dense->grid.rows.first - (PetscInt)first;
  const PetscInt from = PetscMax(own, 0);
  return (Span){from, PetscMax(PetscMin(own + dense->base.rows, (PetscInt)count) - from, 0)};
}

/* One sum a panel: it adds up that panel's products, and hands round the coefficients of the one
 * before, which its owners have found since. That one is then added beside the next one's products.
 */
PetscErrorCode GridSweepPanels(const Dense *dense, Channel *channel, Strip strip,
                               const Sweep *sweep) {
  const Grid *grid = &dense->grid;
  const size_t rows = (size_t)grid->rows.count;
  const size_t height = GridPanelRows((double)grid->widest, strip.single);
  const size_t rowBytes = grid->width * EntryBytes(strip.single);
  const size_t outputs = (size_t)sweep->outputs;
  const PetscInt firstOwn = dense->base.rowLayout->rstart - grid->rows.first;
  const PetscInt width = 1 + strip.pairs;
  const size_t length = (size_t)width * height; /* of a panel's products */
  double message[(1 + MOST_OUTPUTS) * MOST_BLOCK_ROWS] = {0};
  double c[MOST_OUTPUTS][2 * MOST_BLOCK_ROWS] = {{0}};
  size_t mapped = 0;  /* rows of the last panel */
  size_t pending = 0; /* rows of the one before it */
  strip.dots = message;
  for (size_t k = 0; k < outputs; k++) strip.coefficients[k] = message + (k + 1) * length;
  for (size_t first = 0; first < rows || mapped || pending; first += height) {
    const size_t count = first < rows ? PetscMin(height, rows - first) : 0;
    strip.dotRows = dense->entries + (count ? first : 0) * rowBytes;
    strip.addRows = dense->entries + (pending ? first - 2 * height : 0) * rowBytes;
    DenseRunStrip(dense, strip, sweep->x ? WholeGroups(count) : 0, WholeGroups(pending));
    pending = mapped;
    if (!count && !mapped) break;
    for (size_t k = 0; k < outputs; k++) {
      CopyReals(message + (k + 1) * length, c[k], (PetscInt)length);
      FillReals(c[k], 0, (PetscInt)length);
    }
    ChannelBeginAcross(channel,
                       SumTraffic((double)grid->shape.columns, (double)((1 + outputs) * length)));
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, message, (int)((1 + outputs) * length), MPI_DOUBLE,
                               MPI_SUM, grid->across));
    ChannelEnd(channel);
    const Span part = OwnPart(dense, first, count);
    const Span own = {width * part.first, width * part.count};
    const PetscInt local = width * ((PetscInt)first - firstOwn) + own.first;
    if (sweep->x && own.count) CopyReals(sweep->product + local, message + own.first, own.count);
    if (outputs && own.count)
      sweep->map(sweep->context, local, own.count,
                 (double *[]){c[0] + own.first, c[1] + own.first, c[2] + own.first});
    FillReals(message, 0, (PetscInt)length);
    mapped = outputs ? count : 0;
  }
  return PETSC_SUCCESS;
}

/* Every rank asks for the same, so all grow alike. */
static PetscErrorCode Reserve(Dense *dense, size_t rows, size_t count) {
  MPI_Comm comm = dense->base.channel.comm;
  const size_t across = (size_t)dense->grid.shape.columns;
  /* What a rank sends and what it gets. A complex operator asks for each column twice, and the
   * column of ones may repeat another. */
  const size_t values = rows * (PetscMin(count, 2 * dense->grid.widest + 1) * across + count);
  if (values <= dense->stagedValues && count <= dense->stagedColumns) return PETSC_SUCCESS;
  PoolFree(&dense->staging);
  dense->stagedValues = dense->stagedColumns = 0;
  PetscCall(PoolNewAll(comm, &dense->staging, values, &dense->staged));
  PetscCall(PoolNewAll(comm, &dense->staging, 2 * count, &dense->picked));
  dense->stagedValues = values;
  dense->stagedColumns = count;
  return PETSC_SUCCESS;
}

/* The part of `rows` that a rank of this row has, in the block's numbering. */
static Span RowsOf(const Grid *grid, int column, Span rows) {
  const PetscInt *range = grid->rowLayout->range + grid->row * grid->shape.columns + column;
  const PetscInt first = PetscMin(range[0] + rows.first, range[1]);
  return (Span){first - grid->rows.first, PetscMin(rows.count, range[1] - first)};
}

PetscErrorCode GridGather(Operator *op, Channel *channel, Span rows, int count,
                          const PetscInt *columns, double *out) {
  Dense *dense = (Dense *)op;
  const Grid *grid = &dense->grid;
  const int across = (int)grid->shape.columns;
  const PetscInt own = RowsOf(grid, grid->column, rows).count;
  int *sent = dense->counts;
  int *sentAt = sent + across;
  int *got = sentAt + across;
  int *gotAt = got + across;
  int held = 0;
  PetscCall(Reserve(dense, (size_t)rows.count, (size_t)count));
  PetscInt *holders = dense->picked + count;
  memset(got, 0, (size_t)across * sizeof *got);
  for (int k = 0; k < count; k++) {
    const Place place = GridLocate(grid, grid->rows.first, columns[k]);
    holders[k] = place.rank % across;
    got[holders[k]] += (int)own;
    if (holders[k] == grid->column) dense->picked[held++] = (PetscInt)place.at;
  }
  double *packed = dense->staged + (size_t)rows.count * (size_t)count;
  for (int c = 0; c < across; c++) {
    const Span theirs = RowsOf(grid, c, rows);
    sent[c] = (int)theirs.count * held;
    sentAt[c] = c ? sentAt[c - 1] + sent[c - 1] : 0;
    gotAt[c] = c ? gotAt[c - 1] + got[c - 1] : 0;
    DenseCopyColumns(dense, theirs, held, dense->picked, packed + sentAt[c]);
  }
  ChannelBeginAcross(channel, TransposeTraffic((double)grid->shape.columns, (double)own * count));
  PetscCallMPI(MPI_Alltoallv(packed, sent, sentAt, MPI_DOUBLE, dense->staged, got, gotAt,
                             MPI_DOUBLE, grid->across));
  ChannelEnd(channel);
  for (PetscInt i = 0; i < own; i++) {
    for (int k = 0; k < count; k++) *out++ = dense->staged[gotAt[holders[k]]++];
  }
  return PETSC_SUCCESS;
}
