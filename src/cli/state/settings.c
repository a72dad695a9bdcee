/* From the options of `abpg solve` to the solver's settings, before any file is read. */
#include "cli/job.h"

#include <strings.h>

static PetscErrorCode Forward(Job *job, const char *option) {
  const char *text = NULL;
  PetscBool given = PETSC_FALSE;
  PetscCall(PetscOptionsFindPair(NULL, NULL, option, &text, &given));
  return given ? AbpgSetOption(job->solver, option + 1, text) : PETSC_SUCCESS;
}

static PetscErrorCode ForwardOptions(Job *job) {
  static const char *const plain[] = {FORWARDED_OPTIONS, "-trace", "-checkpoint", "-sample_file"};
  PetscCall(DeclareTerms(job->solver));
  for (int k = 0; k < COUNT(plain); k++) PetscCall(Forward(job, plain[k]));
  for (const TermOptions *term = termOptions; term < termOptions + termCount; term++) {
    const char *text = NULL; /* only to refuse an option without a value */
    PetscCall(OptionText(term->weight, &text));
    PetscCall(Forward(job, term->weight));
    for (int k = TERM_FILES; k < TERM_PARTS; k++) PetscCall(Forward(job, term->parts[k]));
    PetscCall(OptionText(term->parts[TERM_OPERATOR], &text));
    if (NamesBuiltIn(term->parts[TERM_OPERATOR]))
      PetscCall(Forward(job, term->parts[TERM_OPERATOR]));
  }
  return AbpgSetFromOptions(job->solver);
}

const char *JobSetting(const Job *job, const char *wanted) {
  const char *name = "";
  const char *value = "";
  for (PetscInt k = 0; name && strcmp(name, wanted) != 0; k++)
    (void)AbpgGetOption(job->solver, k, &name, &value);
  return value ? value : "";
}

bool HasWeight(const Job *job, const char *penalty) {
  char name[OPTION_LENGTH];
  char follow[OPTION_LENGTH];
  (void)snprintf(name, sizeof name, "-%s", penalty);
  (void)snprintf(follow, sizeof follow, "%s_follow", penalty);
  return IsGiven(name) || strtod(JobSetting(job, follow), NULL) > 0 ||
         strtod(JobSetting(job, penalty), NULL) > 0;
}

static bool HasSeries(void) {
  bool series = false;
  for (int k = 0; k < 2 * termCount; k++) {
    char name[2 * OPTION_LENGTH];
    const char *text = "";
    (void)snprintf(name, sizeof name, "-%s%s", k % 2 ? "abpg_" : "", termOptions[k / 2].weight + 1);
    (void)OptionText(name, &text);
    series |= !IsNumber(text);
  }
  return series;
}

/* -p and -groups are short for parts of two terms. */
static PetscErrorCode CheckTerms(const Job *job) {
  for (const TermOptions *term = termOptions; term < termOptions + termCount; term++) {
    for (int k = 0; k < TERM_PARTS; k++)
      Demand(!IsGiven(term->parts[k]) || HasWeight(job, term->weight + 1) ||
                 strstr(term->parts[k], "_follow"),
             "%s needs %s too", term->parts[k], term->weight);
  }
  for (const TermOptions *term = termOptions; term < termOptions + termCount; term++) {
    char follow[2 * OPTION_LENGTH];
    (void)snprintf(follow, sizeof follow, "%s_follow", term->weight);
    Demand(!IsGiven(term->weight) || !IsGiven(follow), "%s and %s both set the weight; give one",
           term->weight, follow);
  }
  Demand(!IsGiven("-p") || HasWeight(job, "lp"), "-p needs -lp too");
  Demand(!IsGiven("-lp") || JobSetting(job, "p")[0], "-lp needs -p too");
  Demand(!IsGiven("-groups") || HasWeight(job, "group"), "-groups needs -group too");
  Demand(!IsGiven("-group") || IsGiven("-groups") || IsGiven("-group_groups") ||
             IsGiven("-group_operator"),
         "-group needs -groups too");
  Demand(!IsGiven("-groups") || !IsGiven("-group_groups"),
         "-groups and -group_groups are the same option");
  return PETSC_SUCCESS;
}

/* Options that would be ignored are more likely a mistake. */
static PetscErrorCode CheckCombinations(const Job *job) {
  static const char *const recipe[] = {RECIPE_OPTIONS};
  static const char *const ofPath[] = {"-path",  "-path_solutions", "-noise_level", "-cv",
                                       "-folds", "-chi2",           "-choose",      "-holdout"};
  static const char *const pairs[][2] = {
      {"-target", "-A"}, {"-resume", "-checkpoint"}, {"-checkpoint_every", "-checkpoint"}};
  for (int k = 0; k < COUNT(pairs); k++) {
    Demand(!IsGiven(pairs[k][0]) || IsGiven(pairs[k][1]), "%s needs %s too", pairs[k][0],
           pairs[k][1]);
  }
  for (int k = 0; k < COUNT(recipe); k++)
    Demand(!IsGiven(recipe[k]) || IsGiven("-generate") ||
               (IsGiven("-cv") && !strcmp(recipe[k], "-seed")),
           "%s goes with -generate", recipe[k]);
  for (const FileOption *file = solveFiles; file->name; file++) {
    char own[OPTION_LENGTH];
    for (int k = 0; InputOption(file->name, k, own); k++)
      Demand(!IsGiven(own) || IsGiven(file->name), "%s needs %s too", own, file->name);
  }
  Demand(!IsGiven("-target") || !IsGiven("-b"),
         "-target takes b from A's table, so it does not go with -b");
  const bool lpFunction = !strcmp(JobSetting(job, "loss"), "lp");
  Demand(lpFunction == (JobSetting(job, "loss_p")[0] != 0), "-loss lp and -loss_p P go together");
  for (int k = 0; k < COUNT(ofPath); k++) {
    Demand(!IsGiven(ofPath[k]) || HasSeries(),
           "%s needs a series of weights, such as -l1 auto or -l1 1:0.001:10", ofPath[k]);
  }
  Demand(!IsGiven("-cv") || strtod(JobSetting(job, "cv"), NULL) >= 2, "-cv needs at least 2 folds");
  const bool validates = IsGiven("-cv") || IsGiven("-holdout");
  Demand(!IsGiven("-cv_seed") || validates, "-cv_seed needs -cv too, or -holdout");
  Demand(!IsGiven("-holdout") || strtod(JobSetting(job, "holdout"), NULL) > 0,
         "-holdout must be more than 0");
  Demand(!IsGiven("-choose") || strcmp(JobSetting(job, "choose"), "min") != 0 || validates ||
             IsGiven("-folds"),
         "-choose min needs -cv, -folds or -holdout");
  Demand(!IsGiven("-penalty_factor") || HasWeight(job, "l1") || HasWeight(job, "l2") ||
             HasWeight(job, "lp"),
         "-penalty_factor needs -l1, -l2 or -lp too");
  Demand(!IsGiven("-chi2") || strtod(JobSetting(job, "chi2"), NULL) > 0,
         "-chi2 must be more than 0");
  Demand(!IsGiven("-rings") || (!strcmp(JobSetting(job, "loss"), "ls") && !IsGiven("-offset") &&
                                !IsGiven("-intercept")),
         "-rings is for least squares, without -offset and -intercept");
  PetscCall(CheckTerms(job));
  return ImagingCheckOptions();
}

static PetscErrorCode ConfigurePath(Job *job) {
  double noiseLevel = 0;
  PetscCall(OptionText("-path", &job->pathTable));
  PetscCall(OptionText("-path_solutions", &job->pathSolutions));
  PetscCall(OptionReal("-noise_level", &noiseLevel));
  Demand(noiseLevel > 0 || !IsGiven("-noise_level"), "-noise_level must be more than 0");
  if (job->pathSolutions) PetscCall(AbpgCheckWritable(WORLD, job->pathSolutions, PETSC_TRUE));
  if (job->pathSolutions) PetscCall(AbpgSetKeepSolutions(job->solver, PETSC_TRUE));
  return noiseLevel > 0 ? AbpgSetNoiseLevel(job->solver, noiseLevel) : PETSC_SUCCESS;
}

static PetscErrorCode ConfigureUncertainty(Job *job) {
  static const char *const options[] = {"-std", "-resolution", "-recovered"};
  static const char *const details[] = {"-samples", "-sample_seed", "-sample_start", "-sample_tol"};
  const char **paths[] = {&job->std, &job->resolution, &job->recovered};
  const int patterns = IsGiven("-pattern") + IsGiven("-checkerboard") + IsGiven("-spike");
  for (int k = 0; k < COUNT(options); k++) {
    PetscCall(OptionText(options[k], paths[k]));
    if (*paths[k]) PetscCall(AbpgCheckWritable(WORLD, *paths[k], PETSC_TRUE));
  }
  const bool draws = job->std || job->resolution || JobSetting(job, "sample_file")[0];
  for (int k = 0; k < COUNT(details); k++)
    Demand(!IsGiven(details[k]) || draws, "%s needs -std, -sample_file or -resolution too",
           details[k]);
  Demand(!IsGiven("-samples") || strtod(JobSetting(job, "samples"), NULL) > 0,
         "-samples must be 1 or more");
  Demand(patterns == (job->recovered != NULL),
         "a resolution test needs -recovered FILE, and one of -checkerboard, -spike and -pattern");
  if (job->std) PetscCall(AbpgSetStd(job->solver, PETSC_TRUE));
  return job->resolution ? AbpgSetResolution(job->solver, PETSC_TRUE) : PETSC_SUCCESS;
}

/* The count is a placeholder until b is read. */
static PetscErrorCode ConfigureBatch(Job *job) {
  PetscBool batch = PETSC_FALSE;
  PetscCall(OptionFlag("-batch", &batch));
  job->batchCount = batch;
  Demand(!batch || (IsGiven("-A") && IsGiven("-b")),
         "-batch needs -A FILE and -b FILE; -psf and -angles take a stack of images without it");
  Demand(!batch || !job->pathTable, "-path is for one data set, and does not go with -batch");
  return PETSC_SUCCESS;
}

static PetscErrorCode ShowProgress(const AbpgStatus *status, void *context) {
  Job *job = context;
  JobPassWarningsOn(job, status);
  PathShow(job, status);
  ProgressShow(&job->progress, status);
  return PETSC_SUCCESS;
}

PetscErrorCode StateSettings(Job *job) {
  const char *family = "";
  PetscCall(AbpgCreate(WORLD, &job->solver));
  PetscCall(OptionText("-generate", &family));
  if (!strcasecmp(family, "kl") || !strcasecmp(family, "phase"))
    PetscCall(AbpgSetLoss(job->solver, family));
  if (!strcasecmp(family, "diffraction")) PetscCall(AbpgSetLoss(job->solver, "phase"));
  if (!strcasecmp(family, "deblur")) PetscCall(AbpgSetLoss(job->solver, "poisson"));
  if (!strcasecmp(family, "rays") && !IsGiven("-smooth_follow"))
    PetscCall(AbpgSetOption(job->solver, "smooth", "1"));
  const char *seed = NULL;
  PetscCall(OptionText("-seed", &seed));
  if (seed && IsGiven("-cv")) PetscCall(AbpgSetOption(job->solver, "cv_seed", seed));
  PetscCall(ForwardOptions(job));
  job->fitsCounts = !strcmp(JobSetting(job, "loss"), "poisson");
  PetscCall(OptionText("-o", &job->output));
  PetscCall(OptionText("-report", &job->report));
  PetscCall(ConfigurePath(job));
  PetscCall(OptionFlag("-quiet", &job->quiet));
  PetscCall(CheckCombinations(job));
  PetscCall(ConfigureUncertainty(job));
  PetscCall(ConfigureBatch(job));
  if (job->output) PetscCall(AbpgCheckWritable(WORLD, job->output, PETSC_TRUE));
  PetscCall(OptionSamples(job->output, &job->samples));
  const char *texts[] = {job->report, job->pathTable, JobSetting(job, "trace"),
                         JobSetting(job, "checkpoint")};
  for (int k = 0; k < COUNT(texts); k++) {
    if (texts[k] && texts[k][0]) PetscCall(AbpgCheckWritable(WORLD, texts[k], PETSC_FALSE));
  }
  PetscCall(OptionText("-preview", &job->preview.path));
  if (job->preview.path) PetscCall(AbpgCheckWritable(WORLD, job->preview.path, PETSC_TRUE));
  if (job->preview.path) PetscCall(AbpgSetMonitor(job->solver, PreviewWrite, job));
  job->progress.live = LaunchHasTerminal();
  job->progress.wanted = !job->quiet && strcmp(JobSetting(job, "monitor"), "true") != 0;
  PetscCall(AbpgSetProgress(job->solver, ShowProgress, job));
  return AbpgSetStopFlag(job->solver, LaunchCatchSignals());
}
