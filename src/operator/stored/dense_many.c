/* Several sweeps of a dense matrix at once. Their vectors lie side by side, so that an entry of A
 * multiplies one SIMD vector. BLAS would first copy A into panels, which takes as long as the
 * arithmetic for so few columns. */
#include "base/simd.h"
#include "operator/stored/dense.h"

/* A tile of x or of the sums stays in the first-level cache, and a panel of A in the second. */
enum { LANES = MOST_SWEEPS, GROUP = 4, PANEL_ROWS = 32, TILE = 256, AHEAD = 128 };

typedef double Lanes[LANES];

typedef struct {
  const char *entries; /* the first of the tile */
  size_t stride, rows, columns;
  bool single, squared;
} Tile;

INLINE double EntryAt(Tile t, size_t i, size_t j) {
  const size_t at = i * t.stride + j;
  const double a = t.single ? ((const float *)t.entries)[at] : ((const double *)t.entries)[at];
  return t.squared ? a * a : a;
}

/* The rows are padded to whole groups. */
INLINE void MultiplyTile(Tile t, Lanes *x, Lanes *z) {
  _Static_assert(STRIP_GROUP % GROUP == 0, "the padding covers a group");
  for (size_t i = 0; i < t.rows; i += GROUP) {
    Lanes sums[GROUP];
    memcpy(sums, z + i, sizeof sums);
    for (size_t j = 0; j < t.columns; j++) {
#pragma GCC unroll 4
      for (size_t r = 0; r < GROUP; r++) {
        const double a = EntryAt(t, i + r, j);
#pragma omp simd
        for (int k = 0; k < LANES; k++) sums[r][k] += a * x[j][k];
      }
    }
    memcpy(z + i, sums, sizeof sums);
  }
}

INLINE void AddColumns(Tile t, size_t first, size_t count, Lanes *u, Lanes *out) {
  Lanes sums[GROUP];
  memcpy(sums, out + first, count * sizeof(Lanes));
  for (size_t i = 0; i < t.rows; i++) {
    __builtin_prefetch(t.entries + (i * t.stride + first) * EntryBytes(t.single) + AHEAD);
#pragma GCC unroll 4
    for (size_t c = 0; c < count; c++) {
      const double a = EntryAt(t, i, first + c);
#pragma omp simd
      for (int k = 0; k < LANES; k++) sums[c][k] += a * u[i][k];
    }
  }
  memcpy(out + first, sums, count * sizeof(Lanes));
}

INLINE void AddTile(Tile t, Lanes *u, Lanes *out) {
  size_t j = 0;
  for (; j + GROUP <= t.columns; j += GROUP) AddColumns(t, j, GROUP, u, out);
  for (; j < t.columns; j++) AddColumns(t, j, 1, u, out);
}

INLINE Tile Fixed(Tile t, bool single, bool squared) {
  t.single = single;
  t.squared = squared;
  return t;
}

VECTORISED static void Multiply(Tile t, Lanes *x, Lanes *z) {
  if (t.single) MultiplyTile(Fixed(t, true, false), x, z);
  if (!t.single) MultiplyTile(Fixed(t, false, false), x, z);
}

VECTORISED static void Add(Tile t, Lanes *u, Lanes *out) {
  if (t.squared) AddTile(t, u, out);
  if (!t.squared && t.single) AddTile(Fixed(t, true, false), u, out);
  if (!t.squared && !t.single) AddTile(Fixed(t, false, false), u, out);
}

static Tile TileOf(const Dense *dense, Span rows, size_t column, bool squared) {
  const size_t width = dense->grid.width;
  const bool single = dense->base.single;
  return (Tile){DenseRunEntries(dense, (size_t)rows.first) + column * EntryBytes(single),
                width,
                (size_t)rows.count,
                PetscMin(TILE, width - column),
                single,
                squared};
}

static void SweepPanel(const Dense *dense, Span rows, int count, const Sweep *sweeps, Lanes *x,
                       Lanes *sums) {
  const size_t width = dense->grid.width;
  _Alignas(64) Lanes z[PANEL_ROWS] = {{0}};
  bool multiplies = false;
  bool adds = false;
  for (int k = 0; k < count; k++) {
    multiplies |= sweeps[k].x != NULL;
    adds |= sweeps[k].outputs > 0;
  }
  for (size_t j = 0; multiplies && j < width; j += TILE)
    Multiply(TileOf(dense, rows, j, false), x + j, z);
  for (int k = 0; k < count; k++) {
    double u[PANEL_ROWS] = {0};
    for (PetscInt i = 0; sweeps[k].x && i < rows.count; i++)
      sweeps[k].product[rows.first + i] = z[i][k];
    if (sweeps[k].outputs)
      sweeps[k].map(sweeps[k].context, rows.first, rows.count, (double *[]){u});
    for (PetscInt i = 0; i < rows.count; i++) z[i][k] = u[i];
  }
  for (size_t j = 0; adds && j < width; j += TILE)
    Add(TileOf(dense, rows, j, sweeps->squared), z, sums + j);
}

PetscErrorCode DenseSweepMany(Operator *op, Channel *channel, int count, const Sweep *sweeps) {
  Dense *dense = (Dense *)op;
  const size_t width = dense->grid.width;
  double *whole = dense->sums[0];
  if (!dense->many) PetscCall(OperatorNew(op, 2 * width * LANES, &dense->many));
  Lanes *x = (Lanes *)dense->many;
  Lanes *sums = x + width;
  memset(x, 0, 2 * width * sizeof(Lanes));
  for (int k = 0; k < count; k++) {
    if (!sweeps[k].x) continue;
    PetscCall(DenseGatherColumns(dense, channel, sweeps[k].x, whole));
    for (size_t j = 0; j < width; j++) x[j][k] = whole[j];
  }
  for (Span rows = {0}; rows.first < op->rows; rows.first += rows.count) {
    rows.count = (PetscInt)DenseRun(dense, (size_t)rows.first, PANEL_ROWS);
    SweepPanel(dense, rows, count, sweeps, x, sums);
  }
  for (int k = 0; k < count; k++) {
    if (!sweeps[k].outputs) continue;
    for (size_t j = 0; j < width; j++) whole[j] = sums[j][k];
    PetscCall(DenseScatterColumns(dense, channel, whole, NULL, sweeps[k].out[0]));
  }
  return PETSC_SUCCESS;
}
