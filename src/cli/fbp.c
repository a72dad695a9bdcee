/* abpg fbp: filtered back-projection. */
#include "cli/job.h"

static const char help[] =
    "usage: [mpirun -n N] abpg fbp -scan FILE -o FILE\n"
    "       [mpirun -n N] abpg fbp -angles FILE -b FILE -o FILE\n"
    "\n"
    "Reconstructs a CT scan in one pass, by filtered back-projection or for a cone by FDK. Use it\n"
    "to check the data and the geometry before a solve.\n"
    "\n"
    "It takes the options of 'abpg solve -help more' for scans and their geometry, and -weights,\n"
    "-shape, -output_type and -quiet. The image holds all that the scan sees, unless -shape is "
    "given.\n"
    "\n"
    "example:\n"
    "  abpg fbp -scan scan.h5 -slices 500:501 -center auto -rings -o slice.png\n";

static const char *const options[] = {
    BEAM_OPTIONS,     DETECTOR_OPTIONS, SAMPLE_OPTIONS, READING_OPTIONS,
    "-count_weights", "-shape",         "-quiet",       NULL};

static const FileOption files[] = {{"-b", INPUT},
                                   {"-angles", INPUT},
                                   {"-scan", INPUT},
                                   {"-flat", INPUT_OR_NUMBER},
                                   {"-dark", INPUT_OR_NUMBER},
                                   {"-weights", INPUT_OR_NUMBER},
                                   {"-o", OUTPUT},
                                   {NULL}};

static PetscErrorCode Run(Arguments arguments, int *exitCode) {
  JOB(job);
  PetscCall(OptionText("-o", &job.output));
  PetscCall(OptionFlag("-quiet", &job.quiet));
  Demand(job.output && (IsGiven("-angles") || IsGiven("-scan")),
         "give -scan FILE, or -angles FILE and -b FILE; and -o FILE; see 'abpg fbp -help'");
  PetscCall(ImagingCheckOptions());
  PetscCall(AbpgCheckWritable(WORLD, job.output, PETSC_TRUE));
  PetscCall(OptionSamples(job.output, &job.samples));
  job.fitsShape = !IsGiven("-shape");
  PetscCall(ReadSystem(&job));
  PetscCall(ReadersCheckUse(&job.readers));
  PetscCall(WarnOfFiles(&job, &job.readers));
  PetscCall(CheckImaging(&job));
  PetscCall(TomographyBackProject(&job, &job.x));
  PetscCall(JobSaveImage(&job, job.x, job.data.shape, job.output));
  if (!job.quiet) ScannerPrint(&job);
  SayLevels(&job.samples);
  return PETSC_SUCCESS;
}

const Command fbpCommand = {"fbp", help, options, .run = Run, .files = files};
