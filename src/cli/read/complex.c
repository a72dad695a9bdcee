/* Complex problems: the Fourier operator, and what makes a problem complex or keeps its x real. */
#include "cli/job.h"

static PetscErrorCode Wrap(Job *job, AbpgComplexForm form) {
  __attribute__((cleanup(MatDestroy))) Mat inner = job->data.A;
  const char *name = NULL;
  job->data.A = NULL;
  PetscCall(PetscObjectGetName((PetscObject)inner, &name));
  PetscCall(AbpgMatCreateComplex(inner, form, &job->data.A));
  return PetscObjectSetName((PetscObject)job->data.A, name);
}

PetscErrorCode ComplexAdapt(Job *job, AbpgFile file, AbpgArray which) {
  VEC(b);
  PetscBool given = PETSC_FALSE;
  PetscBool real = PETSC_FALSE;
  PetscInt sizes[2] = {0, 0};
  PetscCall(MatCreateVecs(job->data.A, NULL, &b));
  PetscCall(MatGetSize(job->data.A, &sizes[0], &sizes[1]));
  if (file && !IsComplex(b))
    PetscCall(AbpgFileIsComplex(file, which, sizes[which == ABPG_ARRAY_UNKNOWNS], &given));
  Demand(!given || !job->visible.dimensions, "-boundary free is for real images");
  if (given) PetscCall(Wrap(job, ABPG_COMPLEX_OF_REAL));
  PetscCall(OptionFlag("-real", &real));
  return real && (given || IsComplex(b)) ? Wrap(job, ABPG_COMPLEX_REAL_X) : PETSC_SUCCESS;
}

/* Of a stack that was read from `file`. */
static PetscErrorCode ShapeOfOne(AbpgFile file, AbpgShape stack, AbpgShape *one) {
  PetscInt count = 0;
  PetscCall(AbpgFileGetStack(file, &count));
  if (count) stack.extents[0] /= count;
  *one = count || stack.dimensions == 1
             ? stack
             : (AbpgShape){stack.dimensions - 1, {stack.extents[1], stack.extents[2]}};
  return PETSC_SUCCESS;
}

/* An array that is the image, a stack of them, or that with the images flattened. */
static PetscErrorCode CheckStack(const char *name, AbpgShape whole, AbpgShape one,
                                 AbpgShape image) {
  Demand(Squeezed(whole).dimensions == 1 || AreSameShape(whole, image) ||
             AreSameShape(Squeezed(one), Squeezed(image)) ||
             AreSameShape(one, (AbpgShape){1, {SizeOf(image)}}),
         "%s is not a stack of images of the shape of x; the masks are its first axis, or its last "
         "with -stack_axis last",
         name);
  return PETSC_SUCCESS;
}

static PetscErrorCode LoadMasks(Job *job) {
  /* No scanner has so many coils, and few images have fewer rows. */
  enum { MANY = 65 };
  AbpgInstance *data = &job->data;
  AbpgFile file = NULL;
  AbpgShape one;
  PetscCall(ReadersOpen(&job->readers, "-masks", job->masksPath, &file));
  PetscCall(AbpgFileLoadVector(file, ABPG_ARRAY_ANY, &data->parameters, &data->parameterShape));
  PetscCall(ShapeOfOne(file, data->parameterShape, &one));
  if (data->shape.dimensions)
    return CheckStack(job->masksPath, data->parameterShape, one, data->shape);
  data->shape = one;
  const PetscInt *extents = data->parameterShape.extents;
  if (one.dimensions == 2 && data->parameterShape.dimensions == 3 && extents[2] < MANY &&
      extents[2] < PetscMin(extents[0], extents[1]) && !IsGiven("-stack_axis") &&
      !IsGiven("-masks_stack_axis")) {
    JobWarn(job,
            "%s is read as %" PetscInt_FMT " masks of %" PetscInt_FMT " x %" PetscInt_FMT
            "; if the coils are on its last axis, as in MATLAB, give -stack_axis last",
            job->masksPath, extents[0], extents[1], extents[2]);
  } else if (one.dimensions < data->parameterShape.dimensions &&
             data->parameterShape.extents[0] >= MANY) {
    JobWarn(job,
            "%s is read as %" PetscInt_FMT
            " masks, along its first axis; if it is one mask, give its -shape",
            job->masksPath, data->parameterShape.extents[0]);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode FourierMake(Job *job, AbpgFile b, AbpgShape given) {
  AbpgInstance *data = &job->data;
  AbpgShape one = given;
  PetscInt sizes[2] = {0, 0};
  PetscCall(OptionText("-masks", &job->masksPath));
  if (job->masksPath) PetscCall(LoadMasks(job));
  if (!data->shape.dimensions) data->shape = Squeezed(given);
  data->dataShape = job->masksPath ? data->parameterShape : data->shape;
  PetscCall(AbpgMatCreateFourier(WORLD, data->shape, data->parameters, &data->A));
  if (b) PetscCall(ShapeOfOne(b, given, &one));
  if (b) PetscCall(CheckStack("the data", given, one, data->shape));
  PetscCall(MatGetSize(data->A, &sizes[0], &sizes[1]));
  job->masks = sizes[0] / sizes[1];
  PetscCall(VecDestroy(&data->parameters));
  return PetscObjectSetName((PetscObject)data->A, "-fourier");
}
