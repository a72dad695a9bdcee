/* The table of generated families. */
#include "generate/generate.h"

#include "base/capacity.h"
#include "operator/cost.h"
#include "operator/stored/sparse.h"

static const struct {
  AbpgRecipe defaults;
  PetscErrorCode (*generate)(MPI_Comm comm, const AbpgRecipe *recipe,
                             AbpgInstance *instance); /* NULL: a random matrix */
  bool isComplex;
  PetscErrorCode (*prior)(MPI_Comm comm, const AbpgRecipe *recipe, Mat *K);
} families[] = {
    {{"lp", .m = 700, .n = 1000, .density = 0.1}},
    {{"kl", .m = 500, .n = 200, .density = 0.05}},
    {{"phase", .m = 1000, .n = 200, .density = 1}},
    {{"tomography", .m = 100, .n = 256, .density = 1, .noise = 0.02}, GenerateTomography},
    {{"deblur", .m = 13, .n = 256, .density = 1, .noise = 0.05}, GenerateDeblurring},
    {{"complex", .m = 400, .n = 1000, .density = 0.05}, .isComplex = true},
    {{"diffraction", .m = 6, .n = 256, .density = 1}, GenerateDiffraction},
    {{"rays", .m = 16000, .n = 8000, .rowNonzeros = 10, .density = 1, .noise = 0.05},
     GenerateRays,
     .prior = GenerateRoughness},
};

static PetscErrorCode Find(MPI_Comm comm, const char *family, PetscInt *index) {
  const char *names[COUNT(families) + 1] = {0};
  for (int k = 0; k < COUNT(families); k++) names[k] = families[k].defaults.family;
  return AbpgParseChoice(comm, "family", family, names, index);
}

PetscErrorCode AbpgRecipeInitialize(MPI_Comm comm, const char family[], AbpgRecipe *recipe) {
  PetscInt index = 0;
  PetscCall(Find(comm, family, &index));
  *recipe = families[index].defaults;
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgGenerateOnGrid(MPI_Comm comm, const AbpgRecipe *recipe, AbpgGrid grid,
                                  AbpgInstance *instance) {
  PetscInt index = 0;
  *instance = (AbpgInstance){0};
  PetscCall(Find(comm, recipe->family, &index));
  Require(comm, recipe->m > 0 && recipe->n > 0, "-m and -n must be 1 or more");
  Require(comm, recipe->density > 0 && recipe->density <= 1,
          "-density must be above 0 and at most 1");
  Require(comm, recipe->noise >= 0 && isfinite(recipe->noise), "-noise must be 0 or more");
  const bool sparse = recipe->rowNonzeros && !families[index].isComplex &&
                      (!families[index].generate || families[index].defaults.rowNonzeros);
  const bool dense = !families[index].generate && !recipe->rowNonzeros;
  PetscCall(sparse || dense ? GridCheck(comm, grid)
                            : GridRequireRows(comm, grid, "this generated matrix"));
  AbpgRecipe named = *recipe;
  named.family = families[index].defaults.family;
  const PetscErrorCode code = families[index].generate
                                  ? families[index].generate(comm, &named, instance)
                                  : (families[index].isComplex ? GenerateComplex : GenerateRandom)(
                                        comm, &named, grid, instance);
  Operator *A = NULL;
  if (code) PetscCall(AbpgInstanceDestroy(instance));
  if (code || !sparse) return code;
  PetscCall(OperatorOfMat(instance->A, &A));
  return SparseSettleGrid(SparseOf(A), grid);
}

PetscErrorCode AbpgGenerate(MPI_Comm comm, const AbpgRecipe *recipe, AbpgInstance *instance) {
  return AbpgGenerateOnGrid(comm, recipe, (AbpgGrid){0}, instance);
}

PetscErrorCode AbpgGenerateRoughness(MPI_Comm comm, const AbpgRecipe *recipe, Mat *K) {
  PetscInt index = 0;
  *K = NULL;
  PetscCall(Find(comm, recipe->family, &index));
  Require(comm, recipe->n > 0, "-n must be 1 or more");
  return families[index].prior ? families[index].prior(comm, recipe, K) : PETSC_SUCCESS;
}

PetscErrorCode AbpgInstanceDestroy(AbpgInstance *instance) {
  Vec *vectors[] = {&instance->b, &instance->truth, &instance->start, &instance->parameters};
  for (int k = 0; k < COUNT(vectors); k++) PetscCall(VecDestroy(vectors[k]));
  return MatDestroy(&instance->A);
}

PetscErrorCode CreateEvenRows(MPI_Comm comm, const AbpgRecipe *recipe, Operator **op) {
  SCRATCH(pool);
  int64_t *lengths = NULL;
  Span rows;
  PetscCall(EvenShare(comm, recipe->m, &rows));
  const double nonzeros = (double)rows.count * (double)recipe->rowNonzeros;
  PetscCall(RequireMemory(comm, SparseBytes(2 * (double)rows.count, nonzeros, 0, recipe->single),
                          "the sparse matrix"));
  PetscCall(PoolNewAll(comm, &pool, rows.count, &lengths));
  for (PetscInt i = 0; i < rows.count; i++) lengths[i] = recipe->rowNonzeros;
  return SparseCreate(comm, rows.count, PETSC_DECIDE, recipe->n, lengths, recipe->single, op);
}

PetscErrorCode AddNoise(const AbpgRecipe *recipe, double scale, double least, Vec b) {
  PetscLayout layout = NULL;
  double *values = NULL;
  double squares[2] = {0};
  if (recipe->noise == 0) return PETSC_SUCCESS;
  PetscCall(VecGetLayout(b, &layout));
  PetscCall(VecGetArray(b, &values));
  for (PetscInt i = 0; i < layout->n; i++)
    AddExactly(squares, values[i] / scale * values[i] / scale);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, squares, 2, MPI_DOUBLE, MPI_SUM, layout->comm));
  const double deviation =
      recipe->noise * scale * sqrt((squares[0] + squares[1]) / (double)layout->N);
  for (PetscInt i = 0; i < layout->n; i++) {
    const double draw = RandomNormal(RecipeStream(recipe, DRAW_NOISE), 0, layout->rstart + i);
    values[i] = fmax(values[i] + deviation * draw, least * values[i]);
  }
  return VecRestoreArray(b, &values);
}
