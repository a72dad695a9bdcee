/* abpg scaling: a table of speed-up and efficiency from the reports of a study. */
#include "cli/cli.h"

#include <jansson.h>

static const char help[] = "usage: abpg scaling REPORT.json... [-o TABLE.csv]\n"
                           "\n"
                           "Compares the time an iteration with that of the run on the fewest "
                           "ranks. Runs of one size are a\n"
                           "strong study; if the rows grow with the ranks, it is a weak one.\n"
                           "\n"
                           "example:\n"
                           "  abpg scaling study/*.json -o study/scaling.csv\n";

static const char *const options[] = {"-o", NULL};

typedef struct {
  double ranks, nodes, rows, columns, seconds, sweep, vector, search, communication, memory;
} Measurement;

static PetscErrorCode Read(const char *path, Measurement *m) {
  json_error_t error;
  json_t *report = json_load_file(path, 0, &error);
  const bool complete =
      report && !json_unpack_ex(
                    report, &error, 0, "{sF sF sF sF sF s{sF} s{s{sF} s{sF} s{sF} s{sF}}}", "ranks",
                    &m->ranks, "nodes", &m->nodes, "rows", &m->rows, "columns", &m->columns,
                    "peak_memory_bytes", &m->memory, "per_iteration", "seconds", &m->seconds,
                    "phases", "sweep", "mean", &m->sweep, "vector", "mean", &m->vector,
                    "line_search", "mean", &m->search, "communication", "mean", &m->communication);
  json_decref(report);
  Demand(complete, "%s is not the report of a solve with iterations: %s", path, error.text);
  return PETSC_SUCCESS;
}

static int ByRanks(const void *a, const void *b) {
  return (int)(((const Measurement *)a)->ranks - ((const Measurement *)b)->ranks);
}

static void AddRow(const Measurement *m, const Measurement *base, Sheet *sheet) {
  const double speedUp = m->rows / base->rows * base->seconds / m->seconds;
  const double efficiency = speedUp * base->ranks / m->ranks;
  const double total = m->sweep + m->vector + m->search + m->communication;
  Say("%6.0f %6.0f %11.0f %12.3e %9.2f %9.0f%% %6.0f%% %6.0f%% %6.0f%% %6.0f%% %9.0f\n", m->nodes,
      m->ranks, m->rows, m->seconds, speedUp, 100 * efficiency, 100 * m->sweep / total,
      100 * m->vector / total, 100 * m->search / total, 100 * m->communication / total,
      1e-6 * m->memory);
  SheetPrint(sheet, "%.0f,%.0f,%.0f,%.0f,%.6g,%.6g,%.6g,%.4f,%.4f,%.4f,%.4f,%.0f\n", m->nodes,
             m->ranks, m->rows, m->columns, m->seconds, speedUp, efficiency, m->sweep / total,
             m->vector / total, m->search / total, m->communication / total, m->memory);
}

static PetscErrorCode Tabulate(Arguments arguments, Measurement *runs) {
  SHEET(sheet);
  const char *table = NULL;
  PetscCall(OptionText("-o", &table));
  if (table) PetscCall(ProtectOutput("-o", table));
  for (int k = 0; k < arguments.count; k++) {
    PetscCall(ProtectInput("scaling as a report", arguments.words[k]));
    PetscCall(Read(arguments.words[k], &runs[k]));
  }
  qsort(runs, (size_t)arguments.count, sizeof *runs, ByRanks);
  Say("%6s %6s %11s %12s %9s %10s %7s %7s %7s %7s %9s\n", "nodes", "ranks", "rows", "s/iteration",
      "speed-up", "efficiency", "sweep", "vector", "search", "comm.", "MB/rank");
  SheetPrint(&sheet, "nodes,ranks,rows,columns,seconds_per_iteration,speedup,efficiency,sweep,"
                     "vector,line_search,communication,peak_memory_bytes\n");
  for (int k = 0; k < arguments.count; k++) AddRow(&runs[k], runs, &sheet);
  return table ? SheetSave(&sheet, table) : PETSC_SUCCESS;
}

static PetscErrorCode Run(Arguments arguments, int *exitCode) {
  Measurement *runs = NULL;
  Demand(arguments.count, "give the reports: abpg scaling REPORT.json...");
  PetscCall(PetscCalloc1((size_t)arguments.count, &runs));
  const PetscErrorCode code = Tabulate(arguments, runs);
  PetscCall(PetscFree(runs));
  return code;
}

const Command scalingCommand = {"scaling", help, options, .mostArguments = INT_MAX, .run = Run};
