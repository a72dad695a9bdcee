/* A regularisation path: one solve a weight, from the largest down, each starting from the last. */
#include "cli/job.h"

static int ByFallingWeight(const void *a, const void *b) {
  const double difference = ((const PathPoint *)b)->weight - ((const PathPoint *)a)->weight;
  return (difference > 0) - (difference < 0);
}

static PetscErrorCode ParseSeries(const char *option, const char *text, char separator,
                                  Path *path) {
  for (const char *at = text;; at++) {
    char word[64];
    const size_t length = strcspn(at, (char[]){separator, 0});
    (void)snprintf(word, sizeof word, "%.*s", (int)length, at);
    Demand(path->count < MOST_WEIGHTS, "%s: a path has at most %d weights", option, MOST_WEIGHTS);
    double *weight = &path->points[path->count++].weight;
    PetscCall(AbpgParseReal(WORLD, option, word, weight));
    Demand(*weight > 0 && isfinite(*weight),
           "%s: the weights of a series must be more than 0; a decimal mark is a point, as in 0.5",
           option);
    at += length;
    if (!*at) return PETSC_SUCCESS;
  }
}

static PetscErrorCode ExpandRange(const char *option, Path *path) {
  const double from = path->points[0].weight;
  const double to = path->points[1].weight;
  const double count = path->points[2].weight;
  Demand(path->count == 3 && count == floor(count) && count >= 2 && count <= MOST_WEIGHTS,
         "%s: a range is FROM:TO:COUNT, with 2 to %d weights", option, MOST_WEIGHTS);
  path->count = (int)count;
  for (int k = 0; k < path->count; k++) {
    path->points[k].weight = k + 1 == path->count ? to : from * pow(to / from, k / (count - 1));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode SetWeight(Job *job, int index) {
  char text[32];
  (void)snprintf(text, sizeof text, "%.17g", job->path.points[index].weight);
  return AbpgSetOption(job->solver, job->path.penalty, text);
}

PetscErrorCode PathParse(Job *job, const char *penalty, const char *text) {
  Path *path = &job->path;
  char option[16];
  if (!strpbrk(text, ",:")) return AbpgSetOption(job->solver, penalty, text);
  Demand(!path->penalty, "only one penalty can have a series of weights, not both -%s and -%s",
         path->penalty, penalty);
  (void)snprintf(option, sizeof option, "-%s", penalty);
  path->penalty = penalty;
  PetscCall(ParseSeries(option, text, strchr(text, ':') ? ':' : ',', path));
  if (strchr(text, ':')) PetscCall(ExpandRange(option, path));
  qsort(path->points, (size_t)path->count, sizeof *path->points, ByFallingWeight);
  return SetWeight(job, 0);
}

static double PenaltyOf(const char *name, const AbpgStatus *status) {
  if (!strcmp(name, "tv")) return status->tvTerm;
  return !strcmp(name, "lp")   ? status->lpTerm
         : !strcmp(name, "l1") ? status->l1Term
                               : status->l2Term;
}

static PetscErrorCode SolvePoint(Job *job, int index) {
  PathPoint *point = &job->path.points[index];
  const AbpgStatus *result = &job->result;
  PetscCall(SetWeight(job, index));
  PetscCall(JobSolve(job));
  *point =
      (PathPoint){point->weight,      result->misfit,      PenaltyOf(job->path.penalty, result),
                  result->nonzeros,   result->rmsResidual, result->accuracy,
                  result->iterations, result->reason};
  job->path.solved++;
  if (!job->quiet) {
    if (!index)
      Say("\n%12s %12s %12s %12s %10s %10s\n", job->path.penalty, "misfit", "penalty",
          "rms residual", "nonzeros", "iterations");
    Say("%12.5g %12.5g %12.5g %12.5g %10.0f %10" PetscInt_FMT "%s%s\n", point->weight,
        point->misfit, point->penalty, point->rmsResidual, point->nonzeros, point->iterations,
        point->reason > 0 ? "" : "  ", point->reason > 0 ? "" : StatusWord(point->reason));
  }
  return AbpgSetWarmStart(job->solver, PETSC_TRUE);
}

static PetscErrorCode SaveTable(const Path *path) {
  SHEET(sheet);
  SheetPrint(&sheet,
             "weight,misfit,penalty,nonzeros,rms_residual,accuracy,iterations,status,chosen\n");
  for (int k = 0; k < path->solved; k++) {
    const PathPoint *point = &path->points[k];
    const double cells[] = {point->weight,   point->misfit,      point->penalty,
                            point->nonzeros, point->rmsResidual, point->accuracy};
    for (int c = 0; c < COUNT(cells); c++)
      SheetPrint(&sheet, isnan(cells[c]) ? "," : "%.17g,", cells[c]);
    SheetPrint(&sheet, "%" PetscInt_FMT ",%s,%d\n", point->iterations, StatusWord(point->reason),
               k == path->chosen);
  }
  return SheetSave(&sheet, path->table);
}

/* After these the later weights are not tried. */
static bool EndsThePath(AbpgReason reason) {
  return reason == ABPG_STOPPED_TIME || reason == ABPG_STOPPED_INTERRUPTED ||
         reason == ABPG_STOPPED_NOT_FINITE;
}

/* The time limit is that of the whole path; 0 means none. */
static PetscErrorCode LeaveTime(Job *job, double limit, double spent) {
  return limit > 0 ? AbpgSetLimits(job->solver, PETSC_DEFAULT, fmax(limit - spent, 0))
                   : PETSC_SUCCESS;
}

/* The discrepancy principle chooses the largest weight whose residual is within the noise. Without
 * one that is, the last weight stands. */
PetscErrorCode PathSolve(Job *job) {
  Path *path = &job->path;
  __attribute__((cleanup(VecDestroy))) Vec chosen = NULL;
  AbpgStatus status = {0};
  AbpgReason failure = ABPG_ITERATING;
  bool fits = false;
  const double limit = strtod(JobSetting(job, "max_time"), NULL);
  PetscCall(VecDuplicate(job->x, &chosen));
  for (int k = 0; k < path->count && !EndsThePath(failure); k++) {
    PetscCall(LeaveTime(job, limit, job->setupSeconds + job->solveSeconds));
    PetscCall(SolvePoint(job, k));
    if (job->result.reason < 0) failure = job->result.reason;
    if (fits) continue;
    fits = path->noiseLevel > 0 && job->result.rmsResidual <= path->noiseLevel;
    path->chosen = k;
    status = job->result;
    PetscCall(VecCopy(job->x, chosen));
  }
  PetscCall(VecCopy(chosen, job->x));
  PetscCall(SetWeight(job, path->chosen));
  PetscCall(LeaveTime(job, limit, 0));
  job->result = status;
  if (failure) job->result.reason = failure;
  if (path->noiseLevel > 0 && !fits) {
    JobWarn(job, "no weight brings the residual down to -noise_level %g; the smallest is kept",
            path->noiseLevel);
  }
  return path->table ? SaveTable(path) : PETSC_SUCCESS;
}
