/* abpg generate: writes a test problem into a folder. */
#include "cli/cli.h"

static const char help[] =
    "usage: abpg generate FAMILY -o FOLDER [options]\n"
    "\n"
    "Writes a problem with a known solution, the same for a seed on any number of ranks.\n"
    "\n"
    "  lp          700 x 1000, normal, columns of norm 1       A, b, truth, x0\n"
    "  kl          500 x 200, nonnegative, columns of sum 1    A, b, truth, x0\n"
    "  phase       1000 x 200, normal, b = (Ax)^2              A, b, truth, x0\n"
    "  tomography  a 256 x 256 phantom from 100 angles         angles, b, truth\n"
    "  deblur      a 256 x 256 phantom, blurred, as counts     psf, b, truth\n"
    "  complex     400 x 1000, complex normal, b = Ax          A, b, truth\n"
    "  diffraction a 256 x 256 image, 6 masks, b = |Ax|^2      masks, b, truth\n"
    "  rays        16000 travel times through 8000 cells       A, b, truth, roughness, cells\n"
    "\n"
    "  -m M, -n N        rows and columns; for images, the angles, width or masks, and the side\n"
    "  -seed S           (0)\n"
    "  -density D        the share of the truth that is not 0\n"
    "  -noise R          relative to the data's size\n"
    "  -row_nonzeros K   a sparse A with K entries a row\n"
    "  -band W           those entries lie within W columns around the diagonal\n"
    "  -float32          A in single precision\n"
    "  -format EXT       the files' extension (npy; petsc for a sparse A)\n"
    "\n"
    "example:\n"
    "  abpg generate kl -m 5000 -n 2000 -seed 7 -o problem\n";

static const char *const options[] = {"-o", "-format", RECIPE_OPTIONS, NULL};

typedef struct {
  const char *folder, *format;
  char path[TEXT_LENGTH];
} Target;

static const char *PathOf(Target *target, const char *name) {
  (void)snprintf(target->path, sizeof target->path, "%s/%s.%s", target->folder, name,
                 target->format + (target->format[0] == '.'));
  return target->path;
}

static PetscErrorCode Save(Target *target, const char *name, Vec v, AbpgShape shape) {
  if (!v) return PETSC_SUCCESS;
  PetscCall(AbpgSaveVector(v, shape, PathOf(target, name)));
  Say("%s\n", target->path);
  return PETSC_SUCCESS;
}

/* Links in the folder may join two of its files. */
static PetscErrorCode ProtectAll(Target *target) {
  static const char *const names[] = {"A", "roughness", "angles", "psf",  "masks",
                                      "b", "truth",     "x0",     "cells"};
  for (int k = 0; k < COUNT(names); k++)
    PetscCall(ProtectOutput(names[k], PathOf(target, names[k])));
  return PETSC_SUCCESS;
}

static PetscErrorCode SaveMatrix(Target *target, const char *name, Mat A) {
  if (!A) return PETSC_SUCCESS;
  PetscCall(AbpgSaveMatrix(A, PathOf(target, name)));
  Say("%s\n", target->path);
  return PETSC_SUCCESS;
}

static PetscErrorCode SaveAll(Target *target, const AbpgInstance *instance, Mat roughness,
                              Vec cells) {
  PetscInt columns = 0;
  PetscCall(VecGetSize(instance->truth, &columns));
  if (!instance->parameters) PetscCall(SaveMatrix(target, "A", instance->A));
  PetscCall(SaveMatrix(target, "roughness", roughness));
  PetscCall(Save(target, "cells", cells, (AbpgShape){2, {columns, 3}}));
  PetscCall(Save(
      target, (const char *[]){"", "angles", "psf", "masks"}[instance->parameterShape.dimensions],
      instance->parameters, instance->parameterShape));
  PetscCall(Save(target, "b", instance->b, instance->dataShape));
  PetscCall(Save(target, "truth", instance->truth, instance->shape));
  return Save(target, "x0", instance->start, instance->shape);
}

static PetscErrorCode Run(Arguments arguments, int *exitCode) {
  __attribute__((cleanup(AbpgInstanceDestroy))) AbpgInstance instance = {0};
  MAT(roughness);
  VEC(cells);
  AbpgRecipe recipe;
  PetscCall(OptionRecipe(arguments.words[0], &recipe));
  Target target = {.format = recipe.rowNonzeros ? "petsc" : "npy"};
  PetscCall(OptionText("-o", &target.folder));
  PetscCall(OptionText("-format", &target.format));
  Demand(target.folder, "give -o FOLDER for the files");
  PetscCall(MakeFolder(target.folder));
  PetscCall(ProtectAll(&target));
  PetscCall(AbpgCheckWritable(WORLD, PathOf(&target, "b"), PETSC_TRUE));
  PetscCall(AbpgGenerate(WORLD, &recipe, &instance));
  PetscCall(AbpgGenerateRoughness(WORLD, &recipe, &roughness));
  PetscCall(AbpgGenerateCoordinates(WORLD, &recipe, &cells));
  SaveTogether(SaveAll(&target, &instance, roughness, cells));
  return PETSC_SUCCESS;
}

const Command generateCommand = {"generate", help, options, .mostArguments = 1, .run = Run};
