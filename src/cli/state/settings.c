/* From the options of `abpg solve` to the solver's settings, before any file is read. */
#include "cli/job.h"

#include <strings.h>

static const char *const weights[] = {"-lp", "-l1", "-l2", "-tv", "-group"};

/* The solver's options that the program also takes without their prefix. */
static PetscErrorCode ForwardOptions(Job *job) {
  static const char *const plain[] = {
      "-loss",       "-loss_p",           "-p",      "-tv_eps",    "-trace",
      "-checkpoint", "-checkpoint_every", "-resume", "-intercept", "-standardize",
      "-cv",         "-cv_seed"};
  for (int k = 0; k < COUNT(plain); k++) {
    const char *text = NULL;
    PetscBool given = PETSC_FALSE;
    PetscCall(PetscOptionsFindPair(NULL, NULL, plain[k], &text, &given));
    if (given) PetscCall(AbpgSetOption(job->solver, plain[k] + 1, text));
  }
  for (int k = 0; k < COUNT(weights); k++) {
    const char *text = NULL;
    PetscCall(OptionText(weights[k], &text));
    if (text) PetscCall(AbpgSetOption(job->solver, weights[k] + 1, text));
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

static bool HasWeight(const Job *job, const char *penalty) {
  char name[OPTION_LENGTH];
  (void)snprintf(name, sizeof name, "-%s", penalty);
  return IsGiven(name) || strtod(JobSetting(job, penalty), NULL) > 0;
}

static bool HasSeries(void) {
  bool series = false;
  for (int k = 0; k < 2 * COUNT(weights); k++) {
    char name[OPTION_LENGTH];
    const char *text = "";
    (void)snprintf(name, sizeof name, "-%s%s", k % 2 ? "abpg_" : "", weights[k / 2] + 1);
    (void)OptionText(name, &text);
    series |= !IsNumber(text);
  }
  return series;
}

/* Options that would be ignored are more likely a mistake. */
static PetscErrorCode CheckCombinations(const Job *job) {
  static const char *const recipe[] = {RECIPE_OPTIONS};
  static const char *const ofPath[] = {"-path", "-path_solutions", "-noise_level", "-cv", "-folds"};
  static const char *const pairs[][2] = {{"-p", "-lp"},
                                         {"-lp", "-p"},
                                         {"-tv_eps", "-tv"},
                                         {"-group", "-groups"},
                                         {"-groups", "-group"},
                                         {"-cv_seed", "-cv"},
                                         {"-target", "-A"},
                                         {"-resume", "-checkpoint"},
                                         {"-checkpoint_every", "-checkpoint"}};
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
  Demand(!IsGiven("-penalty_factor") || HasWeight(job, "l1") || HasWeight(job, "l2") ||
             HasWeight(job, "lp"),
         "-penalty_factor needs -l1, -l2 or -lp too");
  return ImagingCheckOptions();
}

static PetscErrorCode ConfigurePath(Job *job) {
  double noiseLevel = 0;
  PetscCall(OptionText("-path", &job->pathTable));
  PetscCall(OptionText("-path_solutions", &job->pathSolutions));
  PetscCall(OptionReal("-noise_level", &noiseLevel));
  Demand(noiseLevel > 0 || !IsGiven("-noise_level"), "-noise_level must be more than 0");
  if (job->pathSolutions) PetscCall(AbpgCheckWritable(WORLD, job->pathSolutions, PETSC_TRUE));
  PetscCall(AbpgSetKeepSolutions(job->solver, job->pathSolutions ? PETSC_TRUE : PETSC_FALSE));
  return AbpgSetNoiseLevel(job->solver, noiseLevel);
}

static PetscErrorCode Monitor(const AbpgStatus *status, Vec x, void *context) {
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
  const char *seed = NULL;
  PetscCall(OptionText("-seed", &seed));
  if (seed && IsGiven("-cv")) PetscCall(AbpgSetOption(job->solver, "cv_seed", seed));
  PetscCall(ForwardOptions(job));
  PetscCall(OptionText("-o", &job->output));
  PetscCall(OptionText("-report", &job->report));
  PetscCall(ConfigurePath(job));
  PetscCall(OptionFlag("-quiet", &job->quiet));
  PetscCall(CheckCombinations(job));
  if (job->output) PetscCall(AbpgCheckWritable(WORLD, job->output, PETSC_TRUE));
  PetscCall(OptionSamples(job->output, &job->samples));
  const char *texts[] = {job->report, job->pathTable, JobSetting(job, "trace"),
                         JobSetting(job, "checkpoint")};
  for (int k = 0; k < COUNT(texts); k++) {
    if (texts[k] && texts[k][0]) PetscCall(AbpgCheckWritable(WORLD, texts[k], PETSC_FALSE));
  }
  job->progress.live = LaunchHasTerminal();
  job->progress.wanted = !job->quiet && strcmp(JobSetting(job, "monitor"), "true") != 0;
  PetscCall(AbpgSetMonitor(job->solver, Monitor, job));
  return AbpgSetStopFlag(job->solver, LaunchCatchSignals());
}
