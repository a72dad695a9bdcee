/* Complex problems: a dense normal A with a sparse truth, and coded diffraction. */
#include "base/capacity.h"
#include "generate/generate.h"
#include "operator/stored/dense.h"
#include "operator/vector.h"

/* On these grids, Ax is exact in any order, and an entry of A fits a float. */
static const double matrixGrid = 0x1p-20, truthGrid = 0x1p-16;

static double OnGrid(double value, double grid) {
  return round(value / grid) * grid;
}

static PetscErrorCode DrawTruth(const AbpgRecipe *recipe, AbpgInstance *instance) {
  PetscLayout layout = NULL;
  double *x = NULL;
  PetscCall(MatCreateVecs(instance->A, &instance->truth, &instance->b));
  PetscCall(VecGetLayout(instance->truth, &layout));
  PetscCall(VecGetArrayWrite(instance->truth, &x));
  for (PetscInt j = 0, at = layout->rstart; j < layout->n; j++, at++) {
    const bool kept =
        at < 2 || RandomUniform(RecipeStream(recipe, DRAW_SUPPORT), 0, at / 2) < recipe->density;
    x[j] =
        kept ? OnGrid(M_SQRT1_2 * RandomNormal(RecipeStream(recipe, DRAW_TRUTH), 0, at), truthGrid)
             : 0;
  }
  PetscCall(VecRestoreArrayWrite(instance->truth, &x));
  return MatMult(instance->A, instance->truth, instance->b);
}

PetscErrorCode GenerateComplex(MPI_Comm comm, const AbpgRecipe *recipe, AbpgGrid shape,
                               AbpgInstance *instance) {
  MAT(entries);
  NEW_OPERATOR(op);
  SCRATCH(pool);
  double *row = NULL;
  Span columns;
  Require(comm, !recipe->rowNonzeros, "the complex family is dense, so it takes no -row_nonzeros");
  PetscCall(RequireIndexable(comm, 2 * (double)PetscMax(recipe->m, recipe->n), "twice -m or -n"));
  PetscCall(EvenShare(comm, recipe->n, &columns));
  PetscCall(DenseCreate(comm, PETSC_DECIDE, 2 * columns.count, recipe->m, 2 * recipe->n,
                        recipe->single, shape, &op));
  const Grid *grid = DenseGridOf(op);
  PetscCall(PoolNewAll(comm, &pool, grid->width, &row));
  for (PetscInt i = 0; i < grid->rows.count; i++) {
    for (int piece = 0; piece < grid->shape.rows; piece++) {
      const Span span = GridPiece(grid, piece);
      RandomNormals(RecipeStream(recipe, DRAW_MATRIX), grid->rows.first + i, span.first, span.count,
                    row + grid->starts[piece]);
    }
    for (size_t j = 0; j < grid->width; j++)
      row[j] = OnGrid(row[j] / sqrt(2 * (double)recipe->m), matrixGrid);
    DenseStore(op, (size_t)i * grid->width, grid->width, row);
  }
  PetscCall(DenseFinish(op, "A"));
  PetscCall(OperatorToMat(&op, &entries));
  PetscCall(AbpgMatCreateComplex(entries, ABPG_COMPLEX_ENTRIES, &instance->A));
  PetscCall(DrawTruth(recipe, instance));
  return AddNoise(recipe, 1, NAN, instance->b);
}

static PetscErrorCode DrawMasks(MPI_Comm comm, const AbpgRecipe *recipe, Vec *masks) {
  const double count = (double)recipe->m * (double)recipe->n * (double)recipe->n;
  PetscLayout layout = NULL;
  double *values = NULL;
  int ranks = 0;
  PetscCallMPI(MPI_Comm_size(comm, &ranks));
  PetscCall(RequireIndexable(comm, 2 * count, "twice the masks' entries"));
  PetscCall(RequireSolverVectors(comm, 2 * count / ranks, 0));
  PetscCall(AbpgVecCreateComplex(comm, PETSC_DECIDE, (PetscInt)count, masks));
  PetscCall(VecGetLayout(*masks, &layout));
  PetscCall(VecGetArrayWrite(*masks, &values));
  for (PetscInt j = 0; j < layout->n; j += 2) {
    const int quarters =
        (int)(4 * RandomUniform(RecipeStream(recipe, DRAW_MATRIX), 0, layout->rstart + j));
    values[j + quarters % 2] = quarters < 2 ? 1 : -1;
    values[j + 1 - quarters % 2] = 0;
  }
  return VecRestoreArrayWrite(*masks, &values);
}

/* The masks' entries are powers of i, and b = |Ax|^2 is real. */
PetscErrorCode GenerateDiffraction(MPI_Comm comm, const AbpgRecipe *recipe,
                                   AbpgInstance *instance) {
  VEC(field);
  PetscLayout layout = NULL;
  const double *z = NULL;
  double *b = NULL;
  instance->shape = (AbpgShape){2, {recipe->n, recipe->n}};
  instance->dataShape = instance->parameterShape =
      (AbpgShape){3, {recipe->m, recipe->n, recipe->n}};
  PetscCall(DrawMasks(comm, recipe, &instance->parameters));
  PetscCall(AbpgMatCreateFourier(comm, instance->shape, instance->parameters, &instance->A));
  PetscCall(DrawTruth(recipe, instance));
  field = instance->b;
  instance->b = NULL;
  PetscCall(VecGetLayout(field, &layout));
  PetscCall(VecCreateMPI(comm, layout->n / 2, layout->N / 2, &instance->b));
  PetscCall(VecGetArrayRead(field, &z));
  PetscCall(VecGetArrayWrite(instance->b, &b));
  for (PetscInt i = 0; i < layout->n; i += 2) b[i / 2] = z[i] * z[i] + z[i + 1] * z[i + 1];
  PetscCall(VecRestoreArrayWrite(instance->b, &b));
  PetscCall(VecRestoreArrayRead(field, &z));
  PetscCall(PetscObjectCompose((PetscObject)instance->b, productOf, (PetscObject)instance->A));
  return AddNoise(recipe, 1, 0, instance->b);
}
