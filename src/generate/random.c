/* The paper's families: normal entries, and b = A truth or its square.
 *   lp:    columns of norm 1, and a truth of norm 1.
 *   kl:    absolute values, columns of sum 1, and a truth of sum 1.
 *   phase: no scaling.
 * The columns of a sparse matrix have that norm or sum on average. */
#include "base/capacity.h"
#include "generate/generate.h"
#include "operator/stored/dense.h"
#include "operator/stored/panel.h"
#include "operator/stored/sparse.h"
#include "operator/vector.h"

typedef struct {
  const AbpgRecipe *recipe;
  bool counts, phase;
  int64_t support; /* the truth's nonzeros */
  double truthScale;
  AbpgGrid grid;
} Family;

static double Term(const Family *family, double value) {
  return family->counts ? value : value * value;
}

static double ScaleFor(const Family *family, double sum) {
  return family->phase ? 1 : 1 / (family->counts ? sum : sqrt(sum));
}

static double Normal(const Family *family, Draw draw, int64_t row, int64_t column) {
  const double value = RandomNormal(RecipeStream(family->recipe, draw), row, column);
  return family->counts ? fabs(value) : value;
}

static double Truth(const Family *family, int64_t j) {
  const int64_t n = family->recipe->n;
  const int64_t part = family->support - 1 - Proportion(n - 1 - j, family->support, n);
  const bool nonzero =
      j == PlaceInPart(RecipeStream(family->recipe, DRAW_SUPPORT), 0, part, family->support, n);
  return nonzero ? family->truthScale * Normal(family, DRAW_TRUTH, 0, j) : 0;
}

static PetscErrorCode SetUnknowns(Family *family, AbpgInstance *instance) {
  PetscLayout layout = NULL;
  double *truth = NULL;
  double *start = NULL;
  double sums[4] = {0};
  PetscCall(VecDuplicate(instance->truth, &instance->start));
  PetscCall(VecGetLayout(instance->truth, &layout));
  PetscCall(VecGetArray(instance->truth, &truth));
  PetscCall(VecGetArray(instance->start, &start));
  for (PetscInt j = 0; j < layout->n; j++) {
    truth[j] = Truth(family, layout->rstart + j);
    start[j] = Normal(family, DRAW_START, 0, layout->rstart + j);
    AddExactly(sums, Term(family, truth[j]));
    AddExactly(sums + 2, start[j]);
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sums, 4, MPI_DOUBLE, MPI_SUM, layout->comm));
  family->truthScale = ScaleFor(family, sums[0] + sums[1]);
  Scale(layout->n, family->truthScale, truth, truth);
  if (family->counts) Scale(layout->n, 1 / (sums[2] + sums[3]), start, start);
  PetscCall(VecRestoreArray(instance->start, &start));
  return VecRestoreArray(instance->truth, &truth);
}

static PetscErrorCode MakeDense(MPI_Comm comm, const Family *family, Operator **op) {
  const AbpgRecipe *recipe = family->recipe;
  SCRATCH(pool);
  double *values = NULL;
  double *sums = NULL;
  PetscCall(DenseCreate(comm, PETSC_DECIDE, PETSC_DECIDE, recipe->m, recipe->n, recipe->single,
                        family->grid, op));
  const Grid *grid = DenseGridOf(*op);
  const size_t width = grid->width;
  PetscCall(PoolNewAll(comm, &pool, width, &values));
  PetscCall(PoolNewAll(comm, &pool, 2 * width, &sums));
  for (PetscInt i = 0; i < grid->rows.count; i++) {
    for (int piece = 0; piece < grid->shape.rows; piece++) {
      const Span columns = GridPiece(grid, piece);
      RandomNormals(RecipeStream(recipe, DRAW_MATRIX), grid->rows.first + i, columns.first,
                    columns.count, values + grid->starts[piece]);
    }
    for (size_t j = 0; j < width; j++) {
      if (family->counts) values[j] = fabs(values[j]);
      AddExactly(sums + 2 * j, Term(family, values[j]));
    }
    DenseStore(*op, (size_t)i * width, width, values);
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sums, 2 * (int)width, MPI_DOUBLE, MPI_SUM,
                             GridDown(grid, &(*op)->channel)));
  for (size_t j = 0; j < width; j++) sums[j] = ScaleFor(family, sums[2 * j] + sums[2 * j + 1]);
  for (PetscInt i = 0; i < grid->rows.count; i++) {
    Multiply((PetscInt)width, DenseBlockRow(*op, i), sums, values);
    DenseStore(*op, (size_t)i * width, width, values);
  }
  return DenseFinish(*op, "A");
}

/* A row has one entry in each of rowNonzeros even parts of the band around the diagonal. */
static void FillSparseRow(const Family *family, Sparse *sparse, PetscInt local) {
  const AbpgRecipe *recipe = family->recipe;
  const int64_t i = sparse->base.rowLayout->rstart + local;
  const int64_t band = recipe->band ? recipe->band : recipe->n;
  const int64_t left = Proportion(i, recipe->n, recipe->m) + recipe->n - band / 2;
  const double perColumn = (double)recipe->m * (double)recipe->rowNonzeros / (double)recipe->n;
  const double scale = ScaleFor(family, perColumn * (family->counts ? sqrt(2 / M_PI) : 1));
  RandomNormals(RecipeStream(recipe, DRAW_MATRIX), i, 0, recipe->rowNonzeros, sparse->rowValues);
  for (PetscInt k = 0; k < recipe->rowNonzeros; k++) {
    const int64_t place =
        PlaceInPart(RecipeStream(recipe, DRAW_PATTERN), i, k, recipe->rowNonzeros, band);
    const double value =
        scale * (family->counts ? fabs(sparse->rowValues[k]) : sparse->rowValues[k]);
    SparsePut(sparse, sparse->starts[local] + (size_t)k,
              (PetscInt)(recipe->band ? (left + place) % recipe->n : place), value);
  }
}

static PetscErrorCode MakeSparse(MPI_Comm comm, const Family *family, Operator **op) {
  const AbpgRecipe *recipe = family->recipe;
  Require(comm,
          recipe->band <= recipe->n &&
              recipe->rowNonzeros <= (recipe->band ? recipe->band : recipe->n),
          "-row_nonzeros must be at most -band, and that at most -n");
  PetscCall(CreateEvenRows(comm, recipe, op));
  for (PetscInt i = 0; i < (*op)->rows; i++) FillSparseRow(family, (Sparse *)*op, i);
  return SparseFinish(*op, "A");
}

typedef struct {
  const Family *family;
  const double *truth; /* of a dense row's columns */
  double *b;
} Products;

static void AddProducts(void *context, PetscInt i, Row row) {
  const Products *p = context;
  double z = p->b[i];
  for (PetscInt k = 0; k < row.count; k++)
    z += row.values[k] * (row.columns ? Truth(p->family, row.columns[k]) : p->truth[k]);
  p->b[i] = z;
}

/* Each sum runs in the order of the columns, whichever ranks hold them. */
static PetscErrorCode SetData(const Family *family, Operator *op, AbpgInstance *instance) {
  const PetscInt n = op->columnLayout->N;
  const bool whole = op->sparse && family->recipe->rowNonzeros < n;
  const PetscInt length = whole ? n : PetscMin(n, OperatorSpanLength(op));
  SCRATCH(pool);
  double *truth = NULL;
  double *b = NULL;
  PetscCall(PoolNewAll(op->channel.comm, &pool, whole ? 0 : length, &truth));
  PetscCall(PoolNewAll(op->channel.comm, &pool, op->rows, &b));
  for (Span span = {0}; span.first < n; span.first += span.count) {
    span.count = PetscMin(length, n - span.first);
    for (PetscInt k = 0; !whole && k < span.count; k++) truth[k] = Truth(family, span.first + k);
    PetscCall(
        OperatorVisitRows(op, &op->channel, span, AddProducts, &(Products){family, truth, b}));
  }
  if (family->phase) Multiply(op->rows, b, b, b);
  return WriteVec(b, instance->b);
}

PetscErrorCode GenerateRandom(MPI_Comm comm, const AbpgRecipe *recipe, AbpgGrid grid,
                              AbpgInstance *instance) {
  Family family = {recipe,
                   !strcmp(recipe->family, "kl"),
                   !strcmp(recipe->family, "phase"),
                   PetscMax(1, llround(recipe->density * (double)recipe->n)),
                   1,
                   grid};
  NEW_OPERATOR(made);
  int size = 0;
  PetscCallMPI(MPI_Comm_size(comm, &size));
  PetscCall(RequireSolverVectors(comm, (double)recipe->m / size, (double)recipe->n / size));
  PetscCall(recipe->rowNonzeros ? MakeSparse(comm, &family, &made)
                                : MakeDense(comm, &family, &made));
  Operator *op = made;
  PetscCall(OperatorToMat(&made, &instance->A));
  PetscCall(MatCreateVecs(instance->A, &instance->truth, &instance->b));
  PetscCall(SetUnknowns(&family, instance));
  PetscCall(SetData(&family, op, instance));
  const double m = (double)recipe->m;
  const double scale = family.phase ? (double)family.support : family.counts ? 1 / m : 1 / sqrt(m);
  return AddNoise(recipe, scale, family.counts ? 1e-3 : NAN, instance->b);
}
