/* The JSON report of a solve: the library's, and what only the program knows. */
#include "base/json.h"
#include "cli/job.h"

static void AddGiven(json_t *options, const char *name, bool isText) {
  const char *text = NULL;
  PetscBool given = PETSC_FALSE;
  (void)PetscOptionsFindPair(NULL, NULL, name, &text, &given);
  /* A column's name may look like a number. */
  isText = isText || !strcmp(name, "-target") || strstr(name, "csv_drop");
  if (given)
    json_object_set_new(options, name + 1,
                        !text    ? json_true()
                        : isText ? JsonText(text)
                                 : JsonOfOption(text));
}

/* For the others the solver has the value in force. It has a flag for some of these files. */
static json_t *Options(json_t *solvers) {
  json_t *options = json_object();
  for (const FileOption *file = solveFiles; file->name; file++) {
    char own[OPTION_LENGTH];
    AddGiven(options, file->name, file->role != INPUT_OR_NUMBER);
    if (!file->prefixed) json_object_del(solvers, file->name + 1);
    for (int k = 0; InputOption(file->name, k, own); k++) AddGiven(options, own, false);
  }
  for (const char *const *option = solveOptions; *option; option++)
    AddGiven(options, *option, false);
  json_object_update(options, solvers);
  return options;
}

json_t *ReportWarnings(const Job *job) {
  const JobWarnings *warnings = &job->warnings;
  json_t *texts = json_array();
  for (int k = 0; k < warnings->count; k++)
    json_array_append_new(texts, JsonText(warnings->texts[k]));
  return texts;
}

static json_t *Labels(const char *const words[2]) {
  return words[0] ? json_pack("[oo]", JsonText(words[0]), JsonText(words[1])) : json_null();
}

static void Complete(const Job *job, double peakBytes, json_t *report) {
  const AbpgWorkload *w = &job->workload;
  const AbpgStatus *r = &job->result;
  const JsonField fields[] = {
      {"accuracy", JsonReal(r->accuracy)},
      {"warnings", ReportWarnings(job)},
      {"nodes", JsonWhole((double)w->nodes)},
      {"grid",
       json_pack("[oo]", JsonWhole((double)w->grid.rows), JsonWhole((double)w->grid.columns))},
      {"rows", JsonWhole(w->rows)},
      {"columns", JsonWhole(w->columns)},
      {"workload", json_pack("{so so so so}", "entries", JsonWhole(w->entries), "entry_bytes",
                             JsonWhole(w->entryBytes), "length", JsonWhole(w->length), "band",
                             JsonWhole(round(w->band)))},
      {"center", JsonReal(job->beam.bins ? job->center : NAN)},
      {"output_range",
       job->samples.type == ABPG_UINT16
           ? json_pack("[oo]", JsonReal(job->samples.low), JsonReal(job->samples.high))
           : json_null()},
      {"labels", Labels(job->labelWords)},
      {"peak_memory_bytes", JsonWhole(peakBytes)},
      {"seconds", json_pack("{sf sf sf sf}", "load", job->loadSeconds, "setup", r->setupSeconds,
                            "solve", r->allSeconds, "write", job->writeSeconds)},
      {"options", Options(json_object_get(report, "options"))},
  };
  (void)JsonAdd(report, COUNT(fields), fields);
}

PetscErrorCode ReportCreate(const Job *job, json_t **report) {
  const char *solvers = NULL;
  double peakBytes = LaunchPeakMemory();
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &peakBytes, 1, MPI_DOUBLE, MPI_MAX, WORLD));
  PetscCall(AbpgGetReport(job->solver, &solvers));
  *report = json_loads(solvers, 0, NULL);
  Complete(job, peakBytes, *report);
  return PETSC_SUCCESS;
}

PetscErrorCode ReportWrite(json_t *report, const char *path) {
  SHEET(sheet);
  char *text = json_dumps(report, JSON_INDENT(2));
  if (text) SheetPrint(&sheet, "%s\n", text);
  free(text);
  json_decref(report);
  return SheetSave(&sheet, path);
}

PetscErrorCode ReportSave(const Job *job) {
  json_t *report = NULL;
  PetscCall(ReportCreate(job, &report));
  return ReportWrite(report, job->report);
}
