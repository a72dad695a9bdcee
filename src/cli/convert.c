/* abpg convert: copies an array to another format. */
#include "cli/job.h"

static const char help[] =
    "usage: abpg convert FROM[:NAME] TO\n"
    "\n"
    "FROM's format is recognised from its content. TO's extension picks the new one:\n"
    ".npy .mtx .mtx.gz .petsc .h5 .mat .csv .tsv .txt .tif .png .fits .cfl\n"
    "-output_type float64|float32|uint16 [-output_range LOW:HIGH] sets an image's numbers.\n"
    "\n"
    "example:\n"
    "  abpg convert system.mat:A A.petsc\n";

static const char *const options[] = {"-o", "-target", SAMPLE_OPTIONS, READING_OPTIONS, NULL};

/* Before anything is written. A list of the arrays tells how many channels and frames there are. */
static PetscErrorCode CheckChoices(const Readers *readers, AbpgFile file) {
  PetscInt channel = 0;
  PetscInt frame = 0;
  PetscCall(OptionCount("-channel", &channel));
  PetscCall(OptionCount("-frame", &frame));
  if (channel || frame) PetscCall(AbpgFileView(file, 1, NULL));
  return ReadersCheckUse(readers);
}

static PetscErrorCode ConvertImage(const Readers *readers, AbpgSamples samples, const char *to) {
  AbpgFile file = readers->inputs[0].file;
  Job job = {.samples = samples};
  VEC(image);
  AbpgShape shape;
  PetscCall(AbpgCheckWritable(WORLD, to, PETSC_TRUE));
  PetscCall(AbpgFileLoadVector(file, ABPG_ARRAY_ANY, &image, &shape));
  if (IsBartName(to)) PetscCall(BartGetCoils(file, &job.samples.stack));
  job.imageFile = file;
  PetscCall(JobSaveImage(&job, image, shape, to));
  PetscCall(BartKeepAxes(readers, shape, job.samples.stack, to));
  SayLevels(&job.samples);
  return PETSC_SUCCESS;
}

/* Whether `to` shows the modulus of a complex array. A large text is not listed twice for that. */
static PetscErrorCode CheckPicture(AbpgFile file, const char *to, PetscBool *picture) {
  if (IsPictureName(to)) PetscCall(AbpgFileIsComplex(file, ABPG_ARRAY_ANY, 0, picture));
  if (*picture) WarnOfModulus(&(Job){0}, to);
  return PETSC_SUCCESS;
}

static PetscErrorCode Run(Arguments arguments, int *exitCode) {
  READERS(readers);
  AbpgFile file = NULL;
  AbpgSamples samples;
  PetscBool picture = PETSC_FALSE;
  const char *words[2];
  const char *to = arguments.words[1];
  PetscCall(OptionText("-o", &to));
  Demand(arguments.count && to,
         "give the file to read and the file to write: abpg convert FROM TO");
  PetscCall(ProtectOutput("the copy", to));
  PetscCall(ProtectInput("convert to read", arguments.words[0]));
  PetscCall(ReadersOpen(&readers, NULL, arguments.words[0], &file));
  PetscCall(CheckChoices(&readers, file));
  PetscCall(OptionSamples(to, &samples));
  PetscCall(CheckPicture(file, to, &picture));
  const bool withinBart = IsBartName(arguments.words[0]) && IsBartName(to);
  if (withinBart) PetscCall(AbpgFileSetOption(file, "stack", "keep"));
  PetscCall(IsGiven("-output_type") || picture || withinBart ? ConvertImage(&readers, samples, to)
                                                             : AbpgFileConvert(file, to));
  PetscCall(AbpgFileGetLabelWords(file, words));
  SayLabels(words);
  return WarnOfFiles(&(Job){0}, &readers);
}

const Command convertCommand = {"convert", help, options, .mostArguments = 2, .run = Run};
