/* Cutting the volume, and settling what must be the same in every slab. */
#include "cli/slabs/slabs.h"

enum { PILOT_SLICES = 4, MOST_OVERLAP = 8 };

/* The vectors that a solve takes, with room to spare: of b's length, and of x's for a picture or
 * for a proof. A prior takes more if it has a stored operator, or is exact total variation. */
enum {
  ROW_VECTORS = 14,
  PICTURE_VECTORS = 22,
  PROOF_VECTORS = 70,
  PRIOR_VECTORS = 50,
  HESSIAN_VECTORS = 110
};

/* Any other input has a number for each voxel, or is an operator on all of them. */
static bool IsSliced(const FileOption *file) {
  static const char *const ofData[] = {"-b",       "-scan",  "-angles", "-flat",      "-dark",
                                       "-weights", "-sigma", "-offset", "-background"};
  const char *text = NULL;
  (void)OptionText(file->name, &text);
  bool is = !text || file->role == OUTPUT || (file->role == INPUT_OR_NUMBER && IsNumber(text)) ||
            (strstr(file->name, "_operator") && NamesBuiltIn(file->name)) ||
            (!strcmp(file->name, "-x0") && IsWordOf("-x0", "fbp"));
  for (int k = 0; k < COUNT(ofData); k++) is |= !strcmp(file->name, ofData[k]);
  return is;
}

static PetscErrorCode CheckOptions(const Job *job) {
  static const char *const ofWhole[] = {"-source_distance", "-intercept", "-path",
                                        "-path_solutions",  "-std",       "-resolution",
                                        "-recovered"};
  static const char *const files[] = {"checkpoint", "trace", "sample_file"};
  AbpgShape shape = {0};
  Demand(job->output && (IsGiven("-angles") || IsGiven("-scan")),
         "-slab_slices needs -o, and -angles or -scan");
  for (int k = 0; k < COUNT(ofWhole); k++)
    Demand(!IsGiven(ofWhole[k]), "%s needs the whole volume, and does not go with -slab_slices",
           ofWhole[k]);
  for (int k = 0; k < COUNT(files); k++)
    Demand(!JobSetting(job, files[k])[0], "-%s is for one solve, and does not go with -slab_slices",
           files[k]);
  if (!IsWordOf("-shape", "auto")) PetscCall(OptionShape("-shape", &shape));
  Demand(shape.dimensions < 3, "with -slab_slices, -shape is that of one slice");
  for (const FileOption *file = solveFiles; file->name; file++)
    Demand(IsSliced(file), "a file for %s does not go with -slab_slices", file->name);
  Demand(!NamesEachSlab(job->output) || job->samples.type != ABPG_UINT16 ||
             IsGiven("-output_range"),
         "the slabs' files must share their levels; give -output_range");
  return PETSC_SUCCESS;
}

static PetscErrorCode AskForSlices(const SlabPlan *plan, Span slices) {
  const PetscInt first = plan->firstRow + slices.first * plan->sliceRows;
  char text[OPTION_LENGTH];
  (void)snprintf(text, sizeof text, "%" PetscInt_FMT ":%" PetscInt_FMT, first,
                 first + slices.count * plan->sliceRows);
  return PetscOptionsSetValue(NULL, "-slices", text);
}

static void Settle(SlabPlan *plan, const char *name, const char *part, const char *value) {
  (void)snprintf(plan->settled[plan->settledCount].name, OPTION_LENGTH, "%s%s", name, part);
  (void)snprintf(plan->settled[plan->settledCount++].value, sizeof plan->settled->value, "%s",
                 value);
}

static PetscErrorCode ChooseWeights(Job *pilot, SlabPlan *plan) {
  static const char *const rules[] = {"cv", "holdout", "chi2", "noise_level"};
  const AbpgTermValue *term = NULL;
  PetscErrorCode deferred = PETSC_SUCCESS;
  PetscCall(JobSolve(pilot, &deferred));
  for (int k = 0; k < COUNT(rules); k++) Settle(plan, rules[k], "", "0");
  Settle(plan, "choose", "", "min");
  for (PetscInt k = 0; !AbpgGetTermValue(pilot->solver, k, &term) && term; k++) {
    char text[OPTION_LENGTH];
    (void)snprintf(text, sizeof text, "%.17g", term->weight);
    Settle(plan, term->name, "_follow", "0");
    Settle(plan, term->name, "", text);
    (void)snprintf(text, sizeof text, "%s_eps", term->name);
    if (JobSetting(pilot, text)[0]) Settle(plan, term->name, "_eps", JobSetting(pilot, text));
  }
  return deferred;
}

static double CountVectors(const Job *job) {
  double count = strtod(JobSetting(job, "image_tol"), NULL) > 0 ? PICTURE_VECTORS : PROOF_VECTORS;
  int stored = 0;
  for (const TermOptions *term = termOptions; term < termOptions + termCount; term++) {
    const char *name = JobSetting(job, term->parts[TERM_OPERATOR] + 1);
    if (!HasWeight(job, term->weight + 1) || !name[0] || !strcmp(name, "identity")) continue;
    count += strcmp(name, "hessian") ? PRIOR_VECTORS : HESSIAN_VECTORS;
    stored += strcmp(term->weight, "-tv") != 0 || strcmp(name, "gradient") != 0 ||
              !strcmp(JobSetting(job, "tv_eps"), "0");
  }
  return stored || !HasWeight(job, "tv") ? count : count - PRIOR_VECTORS;
}

/* The whole volume is held beside the slab, unless each slab has its file. */
static PetscErrorCode FindSize(const Job *pilot, SlabPlan *plan) {
  const PetscInt *extents = plan->volume.extents;
  const double slices = (double)extents[0];
  const double pixels = (double)extents[1] * (double)extents[2];
  const double data = (double)pilot->beam.bins *
                      (double)pilot->data.dataShape.extents[pilot->data.dataShape.dimensions - 2];
  const double vectors = CountVectors(pilot);
  const double slice = vectors * pixels + ROW_VECTORS * data * (double)plan->sliceRows;
  const double whole = NamesEachSlab(pilot->output) ? 0 : slices * pixels;
  double share = 1;
  int ranks = 0;
  PetscCallMPI(MPI_Comm_size(WORLD, &ranks));
  PetscCall(AbpgGetShareThatFits(WORLD, sizeof(double) * (whole + slices * slice) / ranks, &share));
  const double room = share * (whole + slices * slice) - whole;
  Demand(whole < PETSC_MAX_INT && (whole == 0 || room > 0),
         "the whole volume is too large to hold; put a # in the name of -o for a file a slab");
  const double indexable = PETSC_MAX_INT / fmax(pixels, data * (double)plan->sliceRows);
  if (!plan->size)
    plan->size =
        (PetscInt)fmax(share < 1 ? fmin(room / slice, indexable) : fmin(slices, indexable), 1);
  return PETSC_SUCCESS;
}

PetscErrorCode SlabPlanCreate(Job *pilot, SlabPlan *plan) {
  const AbpgStatus *status = NULL;
  char center[OPTION_LENGTH];
  PetscInt binning = 1;
  Span rows;
  PetscCall(StateSettings(pilot));
  PetscCall(CheckOptions(pilot));
  if (!IsWordOf("-slab_slices", "auto")) {
    PetscCall(OptionCount("-slab_slices", &plan->size));
    Demand(plan->size > 0, "-slab_slices must be auto, or 1 or more");
  }
  PetscCall(OptionCount("-binning", &binning));
  PetscCall(SinogramsFindRows(&rows));
  plan->firstRow = rows.first;
  plan->sliceRows = binning > 0 && rows.count >= binning ? binning : 1;
  const PetscInt slices = rows.count / plan->sliceRows;
  const PetscInt few = PetscMin(PetscMin(slices, plan->size ? plan->size : slices), PILOT_SLICES);
  PetscCall(AskForSlices(plan, (Span){(slices - few) / 2, few}));
  optionBeingRead = "-slab_slices tries the middle slices";
  PetscCall(JobLoad(pilot));
  LaunchSetLoading(false);
  plan->countWeight = pilot->countWeight;
  const AbpgShape shape = pilot->data.shape;
  plan->volume = (AbpgShape){
      3, {slices, shape.extents[shape.dimensions - 2], shape.extents[shape.dimensions - 1]}};
  PetscCall(FindSize(pilot, plan));
  plan->overlap = plan->size < slices ? PetscMin(plan->size / 4, MOST_OVERLAP) : 0;
  plan->count = (slices - 2 * plan->overlap - 1) / (plan->size - 2 * plan->overlap) + 1;
  if (!pilot->quiet) ScannerPrint(pilot);
  (void)snprintf(center, sizeof center, "%.17g", pilot->center);
  PetscCall(PetscOptionsSetValue(NULL, "-center", center));
  PetscCall(AbpgGetStatus(pilot->solver, &status));
  return status->pathLength ? ChooseWeights(pilot, plan) : PETSC_SUCCESS;
}

Slab SlabAt(const SlabPlan *plan, PetscInt index) {
  const PetscInt first = index * (plan->size - 2 * plan->overlap);
  const PetscInt count = PetscMin(plan->size, plan->volume.extents[0] - first);
  const PetscInt before = index ? plan->overlap : 0;
  const PetscInt after = index + 1 < plan->count ? plan->overlap : 0;
  return (Slab){{first, count}, {first + before, count - before - after}};
}

PetscErrorCode SlabStateSettings(const SlabPlan *plan, Slab slab, Job *job) {
  PetscCall(AskForSlices(plan, slab.solved));
  PetscCall(StateSettings(job));
  job->countWeight = plan->countWeight;
  for (int k = 0; k < plan->settledCount; k++)
    PetscCall(AbpgSetOption(job->solver, plan->settled[k].name, plan->settled[k].value));
  return PETSC_SUCCESS;
}
