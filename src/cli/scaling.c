/* abpg scaling: the runs of a study beside the cost model, and that model's projection. */
#include "cli/job.h"
#include "cli/study.h"

#include <jansson.h>

static const char help[] =
    "usage: abpg scaling [REPORT.json...] [-o TABLE.csv] [projection]\n"
    "\n"
    "Compares the time an iteration with that of the run on the fewest ranks. Runs of one size are "
    "a\n"
    "strong study; if the rows grow with the ranks, it is a weak one. The cost model is fitted to "
    "the\n"
    "runs, shown beside them, and projected further. Without reports its machine is an assumed "
    "one.\n"
    "\n"
    "projection:\n"
    "  -m ROWS -n COLUMNS [-row_nonzeros K [-band B]] [-float32]   a matrix other than the "
    "study's\n"
    "  -unknowns N            the study's sparse problem at another size\n"
    "  -nodes N               up to so many (1024)\n"
    "  -ranks_per_node R      as in the largest run, or 64\n"
    "  -grid_columns C        of a dense A's grid, where 1 is the distribution by rows (the best)\n"
    "  -weak                  the problem grows with the ranks; as in the study by default\n"
    "  -latency SECONDS, -bandwidth BYTES_A_SECOND   the network's, in place of a fit\n"
    "  -projection FILE       the projection, as CSV\n"
    "\n"
    "examples:\n"
    "  abpg scaling study/*.json -o study/scaling.csv\n"
    "  abpg scaling -m 200000 -n 100000\n";

#define MATRIX_OPTIONS "-m", "-n", "-row_nonzeros", "-band", "-float32"
static const char *const options[] = {MATRIX_OPTIONS,  "-nodes",    "-ranks_per_node",
                                      "-grid_columns", "-weak",     "-latency",
                                      "-bandwidth",    "-unknowns", NULL};
static const FileOption files[] = {{"-o", OUTPUT}, {"-projection", OUTPUT}, {NULL}};

/* A report of release 1.0 has no workload and no grid. Its matrix is taken for a dense one. */
static bool Unpack(json_t *report, json_error_t *error, Measurement *m) {
  AbpgWorkload *w = &m->workload;
  int counts[4] = {0, 0, 0, 1}; /* ranks, nodes and the grid */
  *w = (AbpgWorkload){.entries = -1, .entryBytes = sizeof(double)};
  if (json_unpack_ex(report, error, 0,
                     "{si si s?[ii] sF sF s?{sF sF sF sF} sF s{sF} s{s{sF} s{sF} s{sF} s{sF}}}",
                     "ranks", &counts[0], "nodes", &counts[1], "grid", &counts[2], &counts[3],
                     "rows", &w->rows, "columns", &w->columns, "workload", "entries", &w->entries,
                     "entry_bytes", &w->entryBytes, "length", &w->length, "band", &w->band,
                     "peak_memory_bytes", &m->memory, "per_iteration", "seconds", &m->seconds,
                     "phases", "sweep", "mean", &m->sweep, "vector", "mean", &m->vector,
                     "line_search", "mean", &m->search, "communication", "mean", &m->communication))
    return false;
  const double total = m->sweep + m->vector + m->search + m->communication;
  double *shares[] = {&m->sweep, &m->vector, &m->search, &m->communication};
  for (int k = 0; k < COUNT(shares); k++) *shares[k] /= total;
  if (w->entries < 0) w->entries = w->rows * w->columns;
  w->ranks = counts[0];
  w->nodes = counts[1];
  w->grid = (AbpgGrid){counts[2] ? counts[2] : counts[0], counts[3]};
  (void)snprintf(error->text, sizeof error->text, "its figures do not fit together");
  return total > 0 && m->seconds > 0 && w->rows >= 1 && w->columns >= 1 && w->nodes > 0 &&
         w->ranks >= w->nodes && w->grid.rows > 0 &&
         (double)w->grid.rows * (double)w->grid.columns == (double)w->ranks;
}

static void UnpackMessages(json_t *traffic, const char *name, AbpgMessages *all) {
  (void)json_unpack(traffic, "{s{sF sF sF}}", name, "rounds", &all->rounds, "messages",
                    &all->messages, "bytes", &all->bytes);
}

/* From release 1.2 on. Two halos are A's own, so a further one is a prior's. */
static void UnpackTraffic(json_t *report, Measurement *m) {
  const AbpgWorkload *w = &m->workload;
  json_t *traffic = json_object_get(report, "traffic");
  UnpackMessages(traffic, "sums", &m->traffic.sums);
  UnpackMessages(traffic, "halos", &m->traffic.halos);
  UnpackMessages(traffic, "multigrid", &m->traffic.multigrid);
  const bool placed = json_is_true(json_object_get(report, "partitioned"));
  m->onMesh = w->ranks > 1 && w->length == w->columns && w->grid.columns == 1 &&
              (placed || (w->band < w->length && m->traffic.halos.rounds >= 4));
  if (json_unpack(report, "{s{sF}}", "per_iteration", "median_seconds", &m->usual) ||
      !(m->usual > 0))
    m->usual = m->seconds;
}

static PetscErrorCode Read(const char *path, Measurement *m) {
  json_error_t error;
  json_t *report = json_load_file(path, 0, &error);
  const bool complete = report && Unpack(report, &error, m);
  if (complete) UnpackTraffic(report, m);
  json_decref(report);
  Demand(complete, "%s is not the report of a solve with iterations: %s", path, error.text);
  return PETSC_SUCCESS;
}

static int ByRanks(const void *a, const void *b) {
  return (int)(((const Measurement *)a)->workload.ranks - ((const Measurement *)b)->workload.ranks);
}

static PetscErrorCode AddRow(const Measurement *m, const Measurement *base,
                             const AbpgMachine *machine, Sheet *sheet) {
  const AbpgWorkload *w = &m->workload;
  const double nodes = (double)w->nodes;
  const double ranks = (double)w->ranks;
  const double speedUp = w->rows / base->workload.rows * base->seconds / m->seconds;
  const double efficiency = speedUp * (double)base->workload.ranks / ranks;
  AbpgCost cost;
  PetscCall(StudyCost(m, w, machine, &cost, &(double){0}));
  Say("%6.0f %6.0f %11.0f %12.3e %9.2f %9.0f%% %6.0f%% %6.0f%% %6.0f%% %6.0f%% %9.0f %10.3e "
      "%10.3e\n",
      nodes, ranks, w->rows, m->seconds, speedUp, 100 * efficiency, 100 * m->sweep, 100 * m->vector,
      100 * m->search, 100 * m->communication, 1e-6 * m->memory, m->usual, cost.seconds);
  SheetPrint(
      sheet,
      "%.0f,%.0f,%.0f,%.0f,%.6g,%.6g,%.6g,%.4f,%.4f,%.4f,%.4f,%.0f,%.0f,%.6g,%.0f,%.0f,%.0f,%.6g\n",
      nodes, ranks, w->rows, w->columns, m->seconds, speedUp, efficiency, m->sweep, m->vector,
      m->search, m->communication, m->memory, (double)w->grid.columns, cost.seconds, cost.rounds,
      cost.rowRounds, cost.bytes, m->usual);
  return PETSC_SUCCESS;
}

static PetscErrorCode Tabulate(int count, const Measurement *runs, const AbpgMachine *machine) {
  SHEET(sheet);
  const char *table = NULL;
  PetscCall(OptionText("-o", &table));
  Say("%6s %6s %11s %12s %9s %10s %7s %7s %7s %7s %9s %10s %10s\n", "nodes", "ranks", "rows",
      "s/iteration", "speed-up", "efficiency", "sweep", "vector", "search", "comm.", "MB/rank",
      "median, s", "model, s");
  SheetPrint(&sheet,
             "nodes,ranks,rows,columns,seconds_per_iteration,speedup,efficiency,sweep,"
             "vector,line_search,communication,peak_memory_bytes,grid_columns,model_seconds,"
             "model_rounds,model_row_rounds,model_bytes,median_seconds\n");
  for (int k = 0; k < count; k++) PetscCall(AddRow(&runs[k], runs, machine, &sheet));
  Say("\n");
  return table ? SheetSave(&sheet, table) : PETSC_SUCCESS;
}

/* A weak study's rows may grow with the ranks or with the nodes. */
static bool AreOneStudy(int count, const Measurement *runs) {
  for (int k = 1; k < count; k++) {
    const AbpgWorkload *first = &runs->workload;
    const AbpgWorkload *w = &runs[k].workload;
    const double growth = w->rows / first->rows;
    const bool grows = fabs(growth * (double)first->ranks / (double)w->ranks - 1) < 0.1 ||
                       fabs(growth * (double)first->nodes / (double)w->nodes - 1) < 0.1;
    if (!grows && (w->rows != first->rows || w->columns != first->columns)) return false;
  }
  return true;
}

static PetscErrorCode Study(Arguments arguments, Measurement *runs) {
  static const char *const ofMatrix[] = {MATRIX_OPTIONS};
  const int count = arguments.count;
  AbpgMachine machine;
  bool other = false; /* a matrix to project, in place of the study's */
  for (int k = 0; k < COUNT(ofMatrix); k++) other |= IsGiven(ofMatrix[k]);
  Demand(count || (other && !IsGiven("-o")), "give the reports: abpg scaling REPORT.json...");
  for (int k = 0; k < count; k++) {
    PetscCall(ProtectInput("scaling as a report", arguments.words[k]));
    PetscCall(Read(arguments.words[k], &runs[k]));
  }
  qsort(runs, (size_t)count, sizeof *runs, ByRanks);
  if (!AreOneStudy(count, runs)) {
    JobWarn(&(Job){0}, "the runs have neither one size nor rows in proportion to their ranks, so "
                       "the speed-ups and efficiencies compare unlike problems");
  }
  const Measurement *largest = count && !other ? &runs[count - 1] : NULL;
  PetscBool weak =
      largest && largest->workload.rows > runs->workload.rows ? PETSC_TRUE : PETSC_FALSE;
  PetscCall(OptionFlag("-weak", &weak));
  PetscCall(AbpgMachineInitialize(&machine));
  PetscCall(OptionReal("-latency", &machine.latency));
  PetscCall(OptionReal("-bandwidth", &machine.bandwidth));
  Demand(machine.latency >= 0 && isfinite(machine.latency) && machine.bandwidth > 0,
         "-latency must be 0 or more, and -bandwidth more than 0");
  PetscCall(StudyFit(count, runs, &machine));
  if (count) PetscCall(Tabulate(count, runs, &machine));
  return StudyProject(largest, weak, &machine);
}

static PetscErrorCode Run(Arguments arguments, int *exitCode) {
  Measurement *runs = NULL;
  PetscCall(PetscCalloc1((size_t)arguments.count + 1, &runs));
  const PetscErrorCode code = Study(arguments, runs);
  PetscCall(PetscFree(runs));
  return code;
}

const Command scalingCommand = {"scaling",  help,          options, .mostArguments = INT_MAX,
                                .run = Run, .files = files};
