/* The solver's view of a Mat. The project's own matrices are shell Mats that carry an Operator
 * with a fused sweep; any other Mat is wrapped in one that calls MatMult and MatMultTranspose. */
#pragma once

#include "base/channel.h"
#include "base/fault.h"
#include "operator/permutation.h"

enum { MOST_OUTPUTS = 3, MOST_SWEEPS = 16 };

/* Fills coefficients[k][0..count) for local rows first to first + count - 1. It may read those
 * rows of the sweep's `product`, which are ready by then. */
typedef void RowMap(void *context, PetscInt first, PetscInt count, double *const coefficients[]);

/* A few sums for rank 0 that may travel with the outputs, which saves a round of messages. A kind
 * that can carry them calls `fill` on all ranks once the product is complete. */
enum { MOST_ATTACHED = 32 };
typedef struct {
  PetscErrorCode (*fill)(void *context);
  void *context;
  double *values;
  int count;
  bool delivered;
} Attachment;

/* One pass: product = A x, then out[k] = A^T coefficients[k]. All arrays are the local parts. */
/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): initialisers rely on the order */
typedef struct {
  const double *x; /* NULL skips the product */
  double *product;
  int outputs; /* 0, 1 or MOST_OUTPUTS */
  RowMap *map;
  void *context;
  double *out[MOST_OUTPUTS];
  bool squared;           /* use the squares of A's entries; needs x == NULL and one output */
  Attachment *attachment; /* may be NULL */
  /* For the dense and sparse kinds: two columns are one complex one. The product and the
   * coefficients then have a pair for each row, and are counted so. At most one output. */
  bool pairs;
  bool singlePrecision; /* single precision will do */
} Sweep;

/* A row's entries, valid until the next row is asked for. */
typedef struct {
  PetscInt count;
  const PetscInt *columns; /* global and ascending; NULL when the row is dense */
  const double *values;
} Row;

typedef struct Operator Operator;

typedef struct {
  const char *name;
  bool fused; /* a sweep that has both products reads A once */
  PetscErrorCode (*sweep)(Operator *op, Channel *channel, const Sweep *sweep);
  PetscErrorCode (*getRow)(Operator *op, PetscInt local, Row *row); /* NULL: no stored rows */
  PetscErrorCode (*destroy)(Operator *op);
  /* Collective, for a dense kind. Copies these columns of those local `rows` that exist, a row
   * after the other. All ranks ask for the same. NULL takes them from getRow. */
  PetscErrorCode (*gather)(Operator *op, Channel *channel, Span rows, int count,
                           const PetscInt *columns, double *out);
  /* The same for a complex kind, which has no entries of its own but may form them from a dense
   * operator's. */
  PetscErrorCode (*formColumns)(Operator *op, Channel *channel, Span rows, int count,
                                const PetscInt *columns, double *out);
  /* May be NULL. Up to MOST_SWEEPS sweeps in one reading of the entries. Each is shareable, and all
   * are `squared` or none. */
  PetscErrorCode (*sweepMany)(Operator *op, Channel *channel, int count, const Sweep *sweeps);
} OperatorKind;

static inline bool SweepIsShareable(const Sweep *sweep) {
  return sweep->outputs <= 1 && !sweep->pairs;
}

typedef struct {
  bool found;
  PetscInt row, column;
  double value;
} Entry;

/* For an A whose A^T A is nearly a convolution, once its columns have the norm 1. */
typedef struct {
  /* Collective, or NULL. Makes that convolution, whose rows and columns are those of x. */
  PetscErrorCode (*create)(const Operator *source, Operator **gram);
  const Operator *source;
  double speedup; /* of its product, over A's two */
  double bytes;   /* that it takes on a rank */
} NearGram;

/* What an operator that wraps another one takes over from it, whole. */
typedef struct {
  double speedup;     /* how many times faster an entry is than a stored one; 0 for 1 */
  double noise;       /* a product's error relative to its largest entry, where 0 is not exact */
  double columnFloor; /* a column below this share of the mean square is tiny, not in other units */
  double cancellation; /* how far the terms of a product outweigh those that its columns suggest */
  bool exactSquares;   /* a sweep of the entries' squares is exact */
  /* Or else, for an image of these extents: pixels that are a multiple of `spacing` apart along
   * each axis share no row. 0 if that is not known. */
  PetscInt extents[3], spacing[3];
  PetscInt rim[3]; /* of those extents, what lies around the part that the data show */
  NearGram nearGram;
} Traits;

/* Each kind's own struct begins with this one. */
struct Operator {
  const OperatorKind *kind;
  Pool pool;       /* holds the operator itself too */
  Channel channel; /* for MatMult; a solver brings its own */
  PetscLayout rowLayout, columnLayout;
  PetscInt rows, columns; /* local */
  /* The last local columns, which a wrapper has added in units of their own, as an intercept. */
  PetscInt appended;
  Operator *stored; /* NULL, or the dense or sparse one that has the entries of a complex one */
  bool sparse, single;
  bool holdsPairs;     /* two columns are one complex one, in messages */
  bool fasterInSingle; /* a sweep in single precision is faster */
  double entries;      /* local multiply-adds in a product */
  double
      exchanged; /* entries that a product fetches from other ranks or adds to theirs; 0 if dense */
  Traffic halo;  /* of a product's exchange with its neighbours, if it has one */
  Traits traits;
  double *columnNorms; /* NULL, or a user's, for a plain Mat without entries */
  Entry negative;      /* this rank's first negative entry */
  /* With `keepsMissing`, NaN and Inf are stored as 0, and their rows need a weight of 0. */
  bool keepsMissing;
  PetscInt *missing; /* NULL, or for each row such a column, counted from 1, or 0 */
};

/* Collective. `size` is that of the kind's struct; a local size may be PETSC_DECIDE. */
PetscErrorCode OperatorCreate(MPI_Comm comm, const OperatorKind *kind, size_t size, PetscInt rows,
                              PetscInt columns, PetscInt globalRows, PetscInt globalColumns,
                              Operator **op);
PetscErrorCode OperatorDestroy(Operator **op);

static inline bool OperatorHasEntries(const Operator *op) {
  return op->kind->getRow || op->kind->gather;
}

/* Also true of a complex operator whose entries a real one stores. */
static inline bool OperatorIsStored(const Operator *op) {
  return OperatorHasEntries(op) || op->stored;
}

/* A layout of an operator's has the block size 2 where its vectors are complex. */
static inline int WidthOf(PetscLayout layout) {
  return layout->bs == 2 ? 2 : 1;
}

/* Collective. Memory that lasts as long as the operator. */
#define OperatorNew(op, count, result) PoolNewAll((op)->channel.comm, &(op)->pool, count, result)

/* Declares an operator that is destroyed on every way out of the block, unless a Mat took it. */
#define NEW_OPERATOR(name) __attribute__((cleanup(OperatorDestroy))) Operator *name = NULL

/* Collective. The new Mat takes the operator, and `*owner` becomes NULL. */
PetscErrorCode OperatorToMat(Operator **owner, Mat *A);

/* Collective. It takes Vecs like x to those like b. */
PetscErrorCode MatCreateZero(Vec b, Vec x, Mat *A);

/* The operator that a Mat took, or NULL for any other Mat. */
PetscErrorCode OperatorOfMat(Mat A, Operator **op);

#define ACQUIRED_OPERATOR(name) __attribute__((cleanup(OperatorRelease))) Operator *name = NULL

/* Collective. A's own operator or a plain wrapper; give it back with OperatorRelease. */
PetscErrorCode OperatorAcquire(Mat A, Operator **op);
PetscErrorCode OperatorRelease(Operator **op);

/* All collective, and counted. A sweep is one call; it makes one pass over a fused kind's entries,
 * and otherwise a pass a product. */
PetscErrorCode OperatorSweep(Operator *op, Channel *channel, Sweep sweep);

/* The same, but counted only for an operator of the data. */
PetscErrorCode OperatorApply(Operator *op, Channel *channel, bool counted, Sweep sweep);
/* The same for several sweeps, which share a pass where the kind can. */
PetscErrorCode OperatorApplyMany(Operator *op, Channel *channel, bool counted, int count,
                                 const Sweep *sweeps);
/* out_j = sum_i weights_i A_ij^2. */
PetscErrorCode OperatorColumnSquares(Operator *op, Channel *channel, const double *weights,
                                     double *out);

/* The same, in single precision if that is allowed and faster. */
PetscErrorCode OperatorEstimateSquares(Operator *op, Channel *channel, const double *weights,
                                       bool singlePrecision, double *out);

/* product = A v, and out = A^T diag(weights) product. */
PetscErrorCode OperatorGramProduct(Operator *op, Channel *channel, const double *weights,
                                   const double *v, double *product, double *out);

/* That sweep. It lasts as long as `context` does. */
Sweep GramSweep(const double *weights, const double *v, double *product, double *out,
                const double *context[2]);

/* Zeroes what is only the operator's noise, in a product that cannot be negative. */
PetscErrorCode OperatorClearNoise(const Operator *op, Channel *channel, PetscInt count,
                                  double *product);

/* The same for a value a column. */
static inline PetscErrorCode OperatorClearColumnNoise(const Operator *op, Channel *channel,
                                                      double *values) {
  return OperatorClearNoise(op, channel, op->columns - op->appended, values);
}

/* The sweep out = A^T u. */
Sweep TransposedSweep(const double *u, double *out);

/* Records a stored entry that is not an ordinary nonnegative number; fails if it is not finite,
 * unless the operator keeps those. `rows` are the global ones that this rank stores. */
PetscErrorCode OperatorNoteEntry(Operator *op, const char *origin, Span rows, Entry entry);

/* For kinds whose two products are separate: runs `sweep` with them. */
typedef struct {
  PetscErrorCode (*forward)(Operator *op, Channel *channel, const double *x, double *product);
  PetscErrorCode (*backward)(Operator *op, Channel *channel, const double *u, bool squared,
                             double *out);
  double *coefficients[MOST_OUTPUTS];
  bool singlePrecision; /* the present sweep may be in single precision */
} TwoProducts;
PetscErrorCode SweepInTwo(Operator *op, Channel *channel, const Sweep *sweep, TwoProducts *parts);

/* This rank's part of an even split. */
PetscErrorCode EvenShare(MPI_Comm comm, int64_t total, Span *share);

/* The first of `total` items that `rank` owns in an even split; PETSc splits the same way. */
int64_t EvenStart(int64_t total, int rank, int size);

/* The key under which generated data refer to the Mat that they are a product of. Their last bits
 * depend on the ranks and on the release. */
static const char productOf[] = "AbpgProductOf";
