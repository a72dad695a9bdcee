/* Tomography and deblurring of Shepp and Logan's head phantom, with Toft's contrasts. */
#include "base/capacity.h"
#include "base/shape.h"
#include "generate/generate.h"

typedef struct {
  double level, width, height, x, y, degrees;
} Ellipse;

static const Ellipse ellipses[] = {
    {1, 0.69, 0.92, 0, 0, 0},          {-0.8, 0.6624, 0.874, 0, -0.0184, 0},
    {-0.2, 0.11, 0.31, 0.22, 0, -18},  {-0.2, 0.16, 0.41, -0.22, 0, 18},
    {0.1, 0.21, 0.25, 0, 0.35, 0},     {0.1, 0.046, 0.046, 0, 0.1, 0},
    {0.1, 0.046, 0.046, 0, -0.1, 0},   {0.1, 0.046, 0.023, -0.08, -0.605, 0},
    {0.1, 0.023, 0.023, 0, -0.606, 0}, {0.1, 0.023, 0.046, 0.06, -0.605, 0},
};

static double Phantom(double x, double y) {
  double level = 0;
  for (const Ellipse *e = ellipses; e < ellipses + COUNT(ellipses); e++) {
    const double cosine = e->degrees != 0 ? cos(e->degrees * M_PI / 180) : 1;
    const double sine = e->degrees != 0 ? sin(e->degrees * M_PI / 180) : 0;
    const double u = ((x - e->x) * cosine + (y - e->y) * sine) / e->width;
    const double v = ((y - e->y) * cosine - (x - e->x) * sine) / e->height;
    if (u * u + v * v <= 1) level += e->level;
  }
  return round(10 * level) / 10;
}

typedef double Formula(const AbpgRecipe *recipe, int64_t index, double old);

static PetscErrorCode Fill(const AbpgRecipe *recipe, Formula *formula, Vec v) {
  PetscLayout layout = NULL;
  double *values = NULL;
  PetscCall(VecGetLayout(v, &layout));
  PetscCall(VecGetArray(v, &values));
  for (PetscInt k = 0; k < layout->n; k++)
    values[k] = formula(recipe, layout->rstart + k, values[k]);
  return VecRestoreArray(v, &values);
}

/* The mean of four points in the pixel. */
static double Pixel(const AbpgRecipe *recipe, int64_t index, double old) {
  const int64_t row = index / recipe->n;
  double sum = 0;
  for (int k = 0; k < 4; k++) {
    const double x = (double)(index % recipe->n) + (k % 2 ? 0.25 : 0.75);
    const double y = (double)row + (k < 2 ? 0.25 : 0.75);
    sum += Phantom(2 * x / (double)recipe->n - 1, 1 - 2 * y / (double)recipe->n);
  }
  return fabs(sum) / 4;
}

static double Angle(const AbpgRecipe *recipe, int64_t index, double old) {
  return 180 * (double)index / (double)recipe->m;
}

/* A Gaussian whose width is six standard deviations, with sum 1. */
static double Blur(const AbpgRecipe *recipe, int64_t index, double old) {
  const int64_t places[2] = {index / recipe->m, index % recipe->m};
  double total = 0;
  double product = 1;
  for (int64_t k = 0; k < recipe->m; k++) {
    const double distance = 6 * ((double)k - (double)(recipe->m - 1) / 2) / (double)recipe->m;
    const double value = exp(-distance * distance / 2);
    total += value;
    product *= (k == places[0] ? value : 1) * (k == places[1] ? value : 1);
  }
  return product / total / total;
}

/* A Poisson draw by inversion, or from the normal limit for a large mean. */
static double Count(const AbpgRecipe *recipe, int64_t index, double mean) {
  const RandomStream stream = RecipeStream(recipe, DRAW_NOISE);
  if (mean > 500) return round(mean + sqrt(mean) * RandomNormal(stream, 0, index));
  double probability = exp(-mean);
  double left = RandomUniform(stream, 0, index) - probability;
  double count = 0;
  while (left > 0 && probability > 0) {
    probability *= mean / ++count;
    left -= probability;
  }
  return count;
}

static PetscErrorCode SetParameters(MPI_Comm comm, const AbpgRecipe *recipe, Formula *formula,
                                    AbpgInstance *instance) {
  PetscCall(RequireIndexable(comm, ShapeSize(instance->parameterShape), "-m"));
  PetscCall(RequireMemory(comm, 4 * sizeof(double) * ShapeSize(instance->parameterShape), "-m"));
  PetscCall(VecCreate(comm, &instance->parameters));
  PetscCall(VecSetSizes(instance->parameters, PETSC_DECIDE,
                        (PetscInt)ShapeSize(instance->parameterShape)));
  PetscCall(VecSetType(instance->parameters, VECSTANDARD));
  instance->shape = (AbpgShape){2, {recipe->n, recipe->n}};
  return Fill(recipe, formula, instance->parameters);
}

static PetscErrorCode Paint(const AbpgRecipe *recipe, double peak, AbpgInstance *instance) {
  PetscCall(MatCreateVecs(instance->A, &instance->truth, &instance->b));
  PetscCall(Fill(recipe, Pixel, instance->truth));
  return VecScale(instance->truth, peak);
}

PetscErrorCode GenerateTomography(MPI_Comm comm, const AbpgRecipe *recipe, AbpgInstance *instance) {
  const PetscInt center = recipe->n / 2;
  instance->parameterShape = (AbpgShape){1, {recipe->m}};
  instance->dataShape = (AbpgShape){2, {recipe->m, recipe->n}};
  PetscCall(SetParameters(comm, recipe, Angle, instance));
  PetscCall(AbpgMatCreateProjector(instance->shape, instance->parameters, recipe->n, (double)center,
                                   &instance->A));
  PetscCall(Paint(recipe, 1, instance));
  PetscCall(GenerateSinogram(comm, recipe, instance));
  return AddNoise(recipe, (double)recipe->n / 8, NAN, instance->b);
}

/* The brightest pixel has 1 / noise^2 counts. */
PetscErrorCode GenerateDeblurring(MPI_Comm comm, const AbpgRecipe *recipe, AbpgInstance *instance) {
  instance->parameterShape = (AbpgShape){2, {recipe->m, recipe->m}};
  PetscCall(SetParameters(comm, recipe, Blur, instance));
  instance->dataShape = instance->shape;
  PetscCall(AbpgMatCreateConvolution(instance->shape, instance->parameters,
                                     instance->parameterShape, &instance->A));
  PetscCall(Paint(recipe, recipe->noise > 0 ? 1 / (recipe->noise * recipe->noise) : 1, instance));
  PetscCall(MatMult(instance->A, instance->truth, instance->b));
  if (recipe->noise > 0) return Fill(recipe, Count, instance->b);
  PetscCall(VecAbs(instance->b));
  return PetscObjectCompose((PetscObject)instance->b, productOf, (PetscObject)instance->A);
}
