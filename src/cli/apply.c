/* abpg apply: one product with A. */
#include "cli/job.h"

static const char help[] =
    "usage: [mpirun -n N] abpg apply -A FILE -x FILE -o FILE\n"
    "\n"
    "Writes Ax: to predict, to simulate data, or to check a geometry.\n"
    "\n"
    "  -A FILE, -psf FILE, -angles FILE   A, as for 'abpg solve', with its reading options\n"
    "  -fourier [-masks FILE], -real      likewise\n"
    "  -target NAME           leave this column of A's table out\n"
    "  -boundary, -center, -source_distance, ...   its edges or geometry, likewise\n"
    "  -bins N, -bins ROWS,N  of the detector (the image's width, and its slices)\n"
    "  -shape R,C             of the image\n"
    "  -intercept C           add this number, or the intercept in this report of a solve\n"
    "  -adjoint               write A^T x, conjugated; x then has the shape of the data\n"
    "  -output_type TYPE      float64, float32, or uint16 [-output_range LOW:HIGH]\n"
    "\n"
    "examples:\n"
    "  abpg apply -A test.csv -target price -x fit.csv -intercept fit.json -o predicted.csv\n"
    "  abpg apply -angles angles.txt -x phantom.tif -o sinogram.npy\n";

static const char *const options[] = {BEAM_OPTIONS, SAMPLE_OPTIONS, PSF_OPTIONS,     "-bins",
                                      "-fourier",   "-real",        "-shape",        "-adjoint",
                                      "-target",    "-quiet",       READING_OPTIONS, NULL};

static const FileOption files[] = {{"-A", INPUT},      {"-psf", INPUT},
                                   {"-angles", INPUT}, {"-masks", INPUT},
                                   {"-x", INPUT},      {"-intercept", INPUT_OR_NUMBER},
                                   {"-o", OUTPUT},     {NULL}};

static PetscErrorCode AddIntercept(const double intercept[2], Vec product) {
  const PetscInt width = 1 + IsComplex(product);
  double *values = NULL;
  PetscInt count = 0;
  PetscCall(VecGetLocalSize(product, &count));
  PetscCall(VecGetArray(product, &values));
  for (PetscInt i = 0; i < count; i++) values[i] += intercept[i % width];
  return VecRestoreArray(product, &values);
}

static PetscErrorCode Apply(Job *job) {
  AbpgInstance *data = &job->data;
  PetscBool adjoint = PETSC_FALSE;
  double intercept[2] = {0, 0};
  double size = 0;
  PetscCall(OptionFlag("-adjoint", &adjoint));
  PetscCall(OptionText("-o", &job->output));
  Demand(job->output, "give -o FILE for the result; see 'abpg apply -help'");
  Demand(!adjoint || !(IsGiven("-intercept") || IsGiven("-bins")),
         "-intercept and -bins do not go with -adjoint");
  Demand(IsGiven("-angles") || !(IsGiven("-center") || IsGiven("-bins")),
         "-center and -bins need -angles too");
  PetscCall(ImagingCheckOptions());
  Demand(IsGiven("-A") || !IsGiven("-target"), "-target needs -A too");
  PetscCall(AbpgCheckWritable(WORLD, job->output, PETSC_TRUE));
  PetscCall(OptionSamples(job->output, &job->samples));
  PetscCall(InterceptOfOption(intercept));
  PetscCall(InputsLoadOperator(job, adjoint));
  if (!adjoint && !IsGiven("-intercept")) PetscCall(InterceptOfVector(job, intercept));
  PetscCall(WarnOfFiles(job, &job->readers));
  PetscCall(ComplexCheckOutput(job, data->b, job->output));
  Demand(IsComplex(data->b) || intercept[1] == 0, "-intercept is complex, and Ax is real");
  if (!adjoint && job->masks > 1) job->samples.stack = job->masks;
  PetscCall(VecNorm(job->x, NORM_1, &size));
  Demand(isfinite(size), "-x has NaN or Inf");
  PetscCall(AbpgApply(data->A, adjoint, job->x, 0, data->b));
  PetscCall(AddIntercept(intercept, data->b));
  if (!adjoint) PetscCall(TomographyOrderProduct(job));
  const AbpgShape shape = adjoint ? data->shape : data->dataShape;
  PetscCall(JobSaveImage(job, data->b, shape, job->output));
  PetscCall(BartKeepAxes(&job->readers, shape, job->samples.stack, job->output));
  SayLevels(&job->samples);
  return PETSC_SUCCESS;
}

static PetscErrorCode Run(Arguments arguments, int *exitCode) {
  JOB(job);
  return Apply(&job);
}

const Command applyCommand = {"apply", help, options, .run = Run, .files = files};
