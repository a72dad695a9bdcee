/* abpg reproduce: the experiments of section 5 of the paper, with its settings. */
#include "cli/cli.h"

static const char help[] =
    "usage: [mpirun -n N] abpg reproduce [EXPERIMENT...] [-o FOLDER] [-quick] [-instances N] "
    "[-seed S]\n"
    "\n"
    "Runs the paper's experiments, prints their tables and writes CSV files (into "
    "'reproduction').\n"
    "\n"
    "  lp       four methods on lp least squares, 700 x 1000\n"
    "  table    Table 1: six sizes, four methods, theta = 0.1 and 1, over -instances problems "
    "(10)\n"
    "  steps    the trace of t, and of which point was taken\n"
    "  lambda   ABPG-VMAW with L scaled by 14 factors\n"
    "  kl       four methods on the KL problem, 500 x 200\n"
    "  phase    four methods on phase retrieval, 1000 x 200\n"
    "  all      all of these (the default)\n"
    "\n"
    "  -quick   one instance and a fifth of the rows and columns in Table 1; fewer iterations in "
    "lambda\n"
    "\n"
    "example:\n"
    "  abpg reproduce -quick -o results && jobs/plot.sh trace results/lp.png results/lp_*.csv\n";

static const char *const options[] = {"-o", "-quick", "-instances", "-seed", NULL};

enum { METHODS = 4 };

static const char *const lpMethods[METHODS] = {"vmaw", "abpg", "pg", "pgl"};
static const char *const bregmanMethods[METHODS] = {"vmaw", "abpg", "pgl", "bpg"};

typedef struct {
  const char *folder;
  PetscBool quick;
  PetscInt instances, seed;
  AbpgInstance instance;
  const char *family;
  Abpg solver;
  char path[TEXT_LENGTH];
} Study;

typedef struct {
  const char *method;
  double theta;
  double lambda;       /* or PETSC_DEFAULT */
  PetscInt iterations; /* at most */
  const char *trace;   /* or NULL */
} Trial;

static const char *PathOf(Study *study, const char *name, const char *method) {
  (void)snprintf(study->path, sizeof study->path, "%s/%s%s%s.csv", study->folder, name,
                 method ? "_" : "", method ? method : "");
  return study->path;
}

/* Sizes of 0 are the paper's. */
static PetscErrorCode Generate(Study *study, const char *family, PetscInt m, PetscInt n,
                               PetscInt index) {
  AbpgRecipe recipe;
  PetscCall(AbpgRecipeInitialize(WORLD, family, &recipe));
  recipe.m = m ? m : recipe.m;
  recipe.n = n ? n : recipe.n;
  recipe.seed = study->seed + index;
  study->family = family;
  PetscCall(AbpgInstanceDestroy(&study->instance));
  return AbpgGenerate(WORLD, &recipe, &study->instance);
}

static PetscErrorCode Solve(Study *study, Trial trial, AbpgStatus *result) {
  VEC(x);
  const AbpgStatus *status = NULL;
  const bool lp = !strcmp(study->family, "lp");
  PetscCall(AbpgDestroy(&study->solver));
  PetscCall(AbpgCreate(WORLD, &study->solver));
  Abpg solver = study->solver;
  PetscCall(AbpgSetOperator(solver, study->instance.A));
  PetscCall(AbpgSetData(solver, study->instance.b));
  PetscCall(AbpgSetTruth(solver, study->instance.truth));
  PetscCall(AbpgSetLoss(solver, lp ? "ls" : study->family));
  PetscCall(lp ? AbpgSetLpPenalty(solver, trial.theta, 1.2)
               : AbpgSetL1Penalty(solver, trial.theta));
  PetscCall(AbpgSetType(solver, trial.method));
  PetscCall(AbpgSetLambda(solver, trial.lambda));
  PetscCall(AbpgSetTolerances(solver, 0, 1e-8));
  PetscCall(AbpgSetLimits(solver, trial.iterations, PETSC_DEFAULT));
  PetscCall(AbpgSetTrace(solver, trial.trace));
  PetscCall(AbpgSetWarmStart(solver, PETSC_TRUE));
  PetscCall(VecDuplicate(study->instance.start, &x));
  PetscCall(VecCopy(study->instance.start, x));
  PetscCall(AbpgSolve(solver, x));
  PetscCall(AbpgGetStatus(solver, &status));
  PetscCheck(!status->writeFailure, WORLD, PETSC_ERR_FILE_WRITE, "%s", status->writeFailure);
  *result = *status;
  return PETSC_SUCCESS;
}

typedef struct {
  double iterations, objective, accuracy, seconds;
} Figures;

static void AddFigures(Figures *sum, const AbpgStatus *result, double share) {
  sum->iterations += share * (double)result->iterations;
  sum->objective += share * result->objective;
  sum->accuracy += share * result->accuracy;
  sum->seconds += share * result->totalSeconds;
}

/* `columns` and `label` are the leading cells, as CSV. */
static void Heading(Sheet *sheet, const char *title, const char *columns) {
  Say("\n%s\n%-22s %10s %14s %12s %9s\n", title, columns, "iterations", "objective", "accuracy",
      "seconds");
  SheetPrint(sheet, "%s,iterations,objective,accuracy,seconds\n", columns);
}

static void Line(Sheet *sheet, const char *label, Figures f) {
  Say("%-22s %10.0f %14.7g %12.4g %9.3f\n", label, f.iterations, f.objective, f.accuracy,
      f.seconds);
  SheetPrint(sheet, "%s,%.10g,%.17g,%.17g,%.6f\n", label, f.iterations, f.objective, f.accuracy,
             f.seconds);
}

static PetscErrorCode SolveAndPrint(Study *study, Trial trial, const char *label, Sheet *sheet) {
  AbpgStatus result;
  Figures figures = {0};
  PetscCall(Solve(study, trial, &result));
  AddFigures(&figures, &result, 1);
  Line(sheet, label, figures);
  return PETSC_SUCCESS;
}

static PetscErrorCode Compare(Study *study, const char *family, const char *title, double theta,
                              const char *const methods[METHODS]) {
  SHEET(sheet);
  PetscCall(Generate(study, family, 0, 0, 0));
  Heading(&sheet, title, "method");
  for (int k = 0; k < METHODS; k++) {
    const Trial trial = {methods[k], theta, PETSC_DEFAULT, 1000, PathOf(study, family, methods[k])};
    PetscCall(SolveAndPrint(study, trial, methods[k], &sheet));
  }
  return SheetSave(&sheet, PathOf(study, family, NULL));
}

static PetscErrorCode CompareOnLp(Study *study) {
  return Compare(study, "lp", "lp least squares, 700 x 1000, p = 1.2, theta = 0.1", 0.1, lpMethods);
}

static PetscErrorCode CompareOnKl(Study *study) {
  return Compare(study, "kl", "KL divergence, 500 x 200, theta = 0.05", 0.05, bregmanMethods);
}

static PetscErrorCode CompareOnPhase(Study *study) {
  return Compare(study, "phase", "Phase retrieval, 1000 x 200, from a random start", 0,
                 bregmanMethods);
}

static PetscErrorCode TableRows(Study *study, PetscInt m, PetscInt n, Sheet *sheet) {
  static const double thetas[] = {0.1, 1};
  Figures means[2 * METHODS] = {{0}};
  for (PetscInt instance = 0; instance < study->instances; instance++) {
    PetscCall(Generate(study, "lp", m, n, instance));
    for (int k = 0; k < COUNT(means); k++) {
      AbpgStatus result;
      PetscCall(Solve(
          study, (Trial){lpMethods[k % METHODS], thetas[k / METHODS], PETSC_DEFAULT, 1000, NULL},
          &result));
      AddFigures(&means[k], &result, 1 / (double)study->instances);
    }
  }
  for (int k = 0; k < COUNT(means); k++) {
    char label[64];
    (void)snprintf(label, sizeof label, "%d,%d,%g,%s", (int)m, (int)n, thetas[k / METHODS],
                   lpMethods[k % METHODS]);
    Line(sheet, label, means[k]);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Table(Study *study) {
  static const PetscInt sizes[][2] = {{100, 1500},  {100, 3000},  {100, 5000},
                                      {1000, 1500}, {1000, 3000}, {1000, 5000}};
  const PetscInt divisor = study->quick ? 5 : 1;
  SHEET(sheet);
  Heading(&sheet, "Table 1: means over the instances", "m,n,theta,method");
  for (int k = 0; k < COUNT(sizes); k++)
    PetscCall(TableRows(study, sizes[k][0] / divisor, sizes[k][1] / divisor, &sheet));
  return SheetSave(&sheet, PathOf(study, "table", NULL));
}

static PetscErrorCode Steps(Study *study) {
  SHEET(sheet);
  PetscCall(Generate(study, "lp", 0, 0, 0));
  Heading(&sheet, "Steps of ABPG-VMAW: the columns t and took_y of steps.csv", "method");
  return SolveAndPrint(study,
                       (Trial){"vmaw", 0.1, PETSC_DEFAULT, 1000, PathOf(study, "steps", NULL)},
                       "vmaw", &sheet);
}

static PetscErrorCode Lambda(Study *study) {
  static const double factors[] = {0.01, 0.05, 0.1, 0.2, 0.5, 0.8, 0.9, 1, 1.1, 1.2, 2, 5, 10, 100};
  SHEET(sheet);
  AbpgStatus plain;
  PetscCall(Generate(study, "lp", 0, 0, 0));
  PetscCall(Solve(study, (Trial){"vmaw", 0.1, PETSC_DEFAULT, 0, NULL}, &plain));
  Heading(&sheet, "ABPG-VMAW with lambda = 1 / (factor L)", "factor");
  for (int k = 0; k < COUNT(factors); k++) {
    char label[32];
    (void)snprintf(label, sizeof label, "%g", factors[k]);
    PetscCall(SolveAndPrint(
        study, (Trial){"vmaw", 0.1, plain.lambda / factors[k], study->quick ? 1000 : 15000, NULL},
        label, &sheet));
  }
  return SheetSave(&sheet, PathOf(study, "lambda", NULL));
}

/* An experiment writes its table, and a comparison a trace for each of its methods too. */
static PetscErrorCode ProtectExperiment(Study *study, const char *name) {
  const char *const *methods = !strcmp(name, "lp") ? lpMethods : NULL;
  if (!strcmp(name, "kl") || !strcmp(name, "phase")) methods = bregmanMethods;
  for (int k = 0; methods && k < METHODS; k++)
    PetscCall(ProtectOutput(name, PathOf(study, name, methods[k])));
  return ProtectOutput(name, PathOf(study, name, NULL));
}

static PetscErrorCode RunStudy(Arguments arguments, Study *study) {
  static const char *const names[] = {"lp", "table", "steps", "lambda", "kl", "phase", "all", NULL};
  static PetscErrorCode (*const experiments[])(Study *) = {
      CompareOnLp, Table, Steps, Lambda, CompareOnKl, CompareOnPhase};
  bool wanted[COUNT(experiments) + 1] = {[COUNT(experiments)] = arguments.count == 0};
  for (int k = 0; k < arguments.count; k++) {
    PetscInt index = 0;
    PetscCall(AbpgParseChoice(WORLD, "experiment", arguments.words[k], names, &index));
    wanted[index] = true;
  }
  PetscCall(OptionText("-o", &study->folder));
  PetscCall(OptionFlag("-quick", &study->quick));
  study->instances = study->quick ? 1 : 10;
  PetscCall(OptionCount("-instances", &study->instances));
  PetscCall(OptionCount("-seed", &study->seed));
  Demand(study->instances > 0, "-instances must be 1 or more");
  PetscCall(MakeFolder(study->folder));
  for (int k = 0; k < COUNT(experiments); k++) {
    wanted[k] = wanted[k] || wanted[COUNT(experiments)];
    if (wanted[k]) PetscCall(ProtectExperiment(study, names[k]));
  }
  for (int k = 0; k < COUNT(experiments); k++) {
    if (wanted[k]) PetscCall(experiments[k](study));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Run(Arguments arguments, int *exitCode) {
  Study study = {.folder = "reproduction"};
  const PetscErrorCode code = RunStudy(arguments, &study);
  PetscCall(AbpgDestroy(&study.solver));
  PetscCall(AbpgInstanceDestroy(&study.instance));
  return code;
}

const Command reproduceCommand = {"reproduce", help, options, .mostArguments = INT_MAX, .run = Run};
