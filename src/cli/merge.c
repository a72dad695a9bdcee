/* abpg merge: the errors and the resolution of several runs of one problem, from their reports. */
#include "cli/cli.h"

#include <jansson.h>

static const char help[] = "usage: abpg merge REPORT.json... [-std FILE] [-resolution FILE]\n"
                           "\n"
                           "Combines runs that solved one problem and drew different samples, as "
                           "the tasks of a job array\n"
                           "do. Each report names its run's own -std and -resolution files.\n"
                           "\n"
                           "example:\n"
                           "  abpg merge samples/*.json -std std.npy\n";

static const char *const options[] = {NULL};
static const FileOption files[] = {{"-std", OUTPUT}, {"-resolution", OUTPUT}, {NULL}};

/* Runs of one problem differ by their tolerances. */
static const double sameObjective = 1e-3;

typedef struct {
  double objective, tolerance, columns, seed, start, count;
  char path[TEXT_LENGTH];
} Share;

static PetscErrorCode ReadShare(const char *path, const char *option, Share *s) {
  json_error_t error = {0};
  json_t *report = json_load_file(path, 0, &error);
  const char *file = NULL;
  const bool complete =
      report && !json_unpack_ex(report, &error, 0, "{sF sF s{sF} s{sF sF sF ss}}", "objective",
                                &s->objective, "columns", &s->columns, "uncertainty",
                                strcmp(option, "-std") != 0 ? "probes" : "samples", &s->count,
                                "options", "rtol", &s->tolerance, "sample_seed", &s->seed,
                                "sample_start", &s->start, option + 1, &file);
  if (complete) (void)snprintf(s->path, sizeof s->path, "%s", file);
  json_decref(report);
  Demand(complete, "%s is not the report of a solve with %s: %s", path, option, error.text);
  Demand(s->count > 0, "%s is the report of a run that ended before its first sample", path);
  PetscCall(ProtectInput("a report", path));
  return ProtectInput("a report's run", s->path);
}

static PetscErrorCode CheckPair(const Share *a, const Share *b, const char *first,
                                const char *second) {
  const double allowed = fmax(sameObjective, a->tolerance + b->tolerance) * fabs(a->objective);
  Demand(a->columns == b->columns && fabs(a->objective - b->objective) <= allowed,
         "%s and %s are reports of different problems", first, second);
  Demand(a->seed != b->seed || a->start + a->count <= b->start || b->start + b->count <= a->start,
         "%s and %s have the same samples; give each run its own -sample_start", first, second);
  return PETSC_SUCCESS;
}

/* A standard deviation is the root of a mean of squares, and a resolution is a mean. */
static PetscErrorCode Average(int count, const Share *shares, bool ofSquares, const char *output) {
  VEC(mean);
  AbpgShape shape = {0};
  double total = 0;
  for (int k = 0; k < count; k++) total += shares[k].count;
  for (int k = 0; k < count; k++) {
    __attribute__((cleanup(AbpgFileDestroy))) AbpgFile file = NULL;
    VEC(v);
    if (mean) PetscCall(VecDuplicate(mean, &v));
    PetscCall(AbpgFileCreate(WORLD, shares[k].path, &file));
    PetscCall(AbpgFileSetOption(file, "complex", "keep"));
    PetscCall(AbpgFileLoadVector(file, ABPG_ARRAY_UNKNOWNS, &v, &shape));
    if (ofSquares) PetscCall(VecPointwiseMult(v, v, v));
    if (!mean) PetscCall(VecDuplicate(v, &mean));
    PetscCall(VecAXPBY(mean, shares[k].count / total, k > 0, v));
  }
  if (ofSquares) PetscCall(VecSqrtAbs(mean));
  PetscCall(AbpgSaveVector(mean, shape, output));
  Say("%s, from %.0f %s in %d runs\n", output, total, ofSquares ? "samples" : "probes", count);
  return PETSC_SUCCESS;
}

static PetscErrorCode MergeAll(Arguments arguments, Share *shares) {
  for (const FileOption *file = files; file->name; file++) {
    const char *output = NULL;
    PetscCall(OptionText(file->name, &output));
    if (!output) continue;
    PetscCall(AbpgCheckWritable(WORLD, output, PETSC_TRUE));
    for (int k = 0; k < arguments.count; k++) {
      PetscCall(ReadShare(arguments.words[k], file->name, &shares[k]));
      for (int other = 0; other < k; other++)
        PetscCall(
            CheckPair(&shares[other], &shares[k], arguments.words[other], arguments.words[k]));
    }
    PetscCall(Average(arguments.count, shares, file == files, output));
  }
  return PETSC_SUCCESS;
}

static void FreeShares(Share **shares) {
  (void)PetscFree(*shares);
}

static PetscErrorCode Run(Arguments arguments, int *exitCode) {
  __attribute__((cleanup(FreeShares))) Share *shares = NULL;
  Demand(arguments.count && (IsGiven("-std") || IsGiven("-resolution")),
         "give the reports, and -std FILE or -resolution FILE; see 'abpg merge -help'");
  PetscCall(PetscCalloc1(arguments.count, &shares));
  SaveTogether(MergeAll(arguments, shares));
  return PETSC_SUCCESS;
}

const Command mergeCommand = {"merge",    help,          options, .mostArguments = INT_MAX,
                              .run = Run, .files = files};
