/* The JSON report of a solve. */
#include "cli/job.h"

#include <jansson.h>

static json_t *Real(double value) {
  return isfinite(value) ? json_real(value) : json_null();
}

static json_t *Whole(double value) {
  return json_integer((json_int_t)value);
}

/* JSON is UTF-8, and a file name need not be. */
static json_t *Text(const char *text) {
  json_t *valid = json_string(text);
  char ascii[TEXT_LENGTH];
  (void)snprintf(ascii, sizeof ascii, "%s", text);
  for (char *at = ascii; *at; at++) {
    if ((unsigned char)*at > 127) *at = '?';
  }
  return valid ? valid : json_string(ascii);
}

static json_t *Value(const char *text) {
  json_t *value = json_loads(text, JSON_DECODE_ANY, NULL);
  if (json_is_number(value) || json_is_boolean(value)) return value;
  json_decref(value);
  return text[0] ? Text(text) : json_null();
}

static void AddGiven(json_t *options, const char *name, bool isText) {
  const char *text = NULL;
  PetscBool given = PETSC_FALSE;
  (void)PetscOptionsFindPair(NULL, NULL, name, &text, &given);
  /* A column's name may look like a number. */
  isText = isText || !strcmp(name, "-target") || strstr(name, "csv_drop");
  if (given)
    json_object_set_new(options, name + 1, !text ? json_true() : isText ? Text(text) : Value(text));
}

static json_t *Options(const Job *job) {
  json_t *options = json_object();
  const char *name = NULL;
  const char *text = NULL;
  for (const FileOption *file = solveFiles; file->name; file++) {
    char own[OPTION_LENGTH];
    AddGiven(options, file->name, file->role != INPUT_OR_NUMBER);
    for (int k = 0; InputOption(file->name, k, own); k++) AddGiven(options, own, false);
  }
  for (const char *const *option = solveOptions; *option; option++)
    AddGiven(options, *option, false);
  for (PetscInt k = 0; !AbpgGetOption(job->solver, k, &name, &text) && name; k++) {
    const bool isFile = text[0] && (!strcmp(name, "trace") || !strcmp(name, "checkpoint") ||
                                    !strcmp(name, "sample_file"));
    /* The solver has a flag where the program has a file. */
    if (!strcmp(name, "std") || !strcmp(name, "resolution")) continue;
    json_object_set_new(options, name, isFile ? Text(text) : Value(text));
  }
  json_object_update_new(options, json_pack("{ss so so so}", "kernel", job->result.kernel, "lambda",
                                            Real(job->result.lambda), "c1", Real(job->result.c1),
                                            "c2", Real(job->result.c2)));
  return options;
}

static json_t *Spread(AbpgSpread spread) {
  return json_pack("{sf sf sf}", "min", spread.least, "mean", spread.mean, "max", spread.most);
}

static json_t *Messages(AbpgMessages all, double steps) {
  return json_pack("{so so so}", "rounds", Real(all.rounds / steps), "messages",
                   Real(all.messages / steps), "bytes", Real(all.bytes / steps));
}

static json_t *PathPoints(const Job *job) {
  json_t *points = job->result.pathPenalty ? json_array() : json_null();
  const AbpgPathPoint *point = NULL;
  for (PetscInt k = 0; !AbpgGetPathPoint(job->solver, k, &point) && point; k++) {
    json_array_append_new(
        points,
        json_pack("{so so so so so so ss sb so so so so so so so}", "weight", Real(point->weight),
                  "misfit", Real(point->misfit), "penalty", Real(point->penalty), "nonzeros",
                  Whole(point->nonzeros), "rms_residual", Real(point->rmsResidual), "iterations",
                  Whole((double)point->iterations), "status", StatusWord(point->reason), "chosen",
                  k + 1 == job->result.pathIndex, "objective", Real(point->objective), "intercept",
                  Real(point->intercept), "cv_loss", Real(point->heldOutLoss), "chi2",
                  Real(point->chi2), "cv_error", Real(point->heldOutError), "gcv", Real(point->gcv),
                  "degrees_of_freedom", Real(point->degreesOfFreedom)));
  }
  return points;
}

static json_t *DataSets(const Job *job) {
  json_t *sets = job->batchCount ? json_array() : json_null();
  const AbpgDataSet *set = NULL;
  for (PetscInt k = 0; !AbpgGetDataSet(job->solver, k, &set) && set; k++) {
    json_array_append_new(
        sets, json_pack("{ss so so so so so so so so so}", "status", StatusWord(set->reason),
                        "iterations", Whole((double)set->iterations), "objective",
                        Real(set->objective), "misfit", Real(set->misfit), "relative_gap",
                        Real(set->relativeGap), "residual", Real(set->residual), "chi2",
                        Real(set->chi2), "intercept", Real(set->intercept), "imaginary_intercept",
                        Real(set->imaginaryIntercept), "weight", Real(set->weight)));
  }
  return sets;
}

static json_t *Terms(const Job *job) {
  json_t *terms = json_array();
  const AbpgTermValue *term = NULL;
  for (PetscInt k = 0; !AbpgGetTermValue(job->solver, k, &term) && term; k++) {
    json_array_append_new(terms,
                          json_pack("{ss ss so so}", "name", term->name, "function", term->function,
                                    "weight", Real(term->weight), "value", Real(term->value)));
  }
  return terms;
}

static json_t *Uncertainty(const AbpgUncertainty *u) {
  if (!u) return json_null();
  return json_pack("{ss so so so so so so so}", "kind", u->kind, "samples",
                   Whole((double)u->samples), "probes", Whole((double)u->probes), "relative_error",
                   Real(u->relativeError), "intercept_std", Real(u->interceptStd),
                   "degrees_of_freedom_error", Real(u->degreesOfFreedomError), "products",
                   Whole(u->products), "seconds", Real(u->seconds));
}

static json_t *WarningTexts(const JobWarnings *warnings) {
  json_t *texts = json_array();
  for (int k = 0; k < warnings->count; k++) json_array_append_new(texts, Text(warnings->texts[k]));
  return texts;
}

static json_t *Labels(const char *const words[2]) {
  return words[0] ? json_pack("[oo]", Text(words[0]), Text(words[1])) : json_null();
}

static json_t *Criterion(AbpgReason reason) {
  static const char *const names[] = {[ABPG_CONVERGED_GAP] = "gap",
                                      [ABPG_CONVERGED_RESIDUAL] = "residual",
                                      [ABPG_CONVERGED_STEP] = "step"};
  return reason > 0 ? json_string(names[reason]) : json_null();
}

static json_t *Build(const Job *job, double peakBytes) {
  const AbpgWorkload *w = &job->workload;
  const AbpgStatus *r = &job->result;
  const double steps = (double)(r->iterations - PetscMax(r->resumedAt, 0));
  const AbpgPathPoint *chosen = PathPointAt(job, r->pathIndex - 1);
  const AbpgUncertainty *u = NULL;
  (void)AbpgGetUncertainty(job->solver, &u);
  const struct {
    const char *name;
    json_t *value;
  } fields[] = {
      {"version", json_string(ABPG_VERSION)},
      {"status", json_string(StatusWord(r->reason))},
      {"criterion", Criterion(r->reason)},
      {"warnings", WarningTexts(&job->warnings)},
      {"convex", json_boolean(r->convex)},
      {"objective", Real(r->objective)},
      {"misfit", Real(r->misfit)},
      {"chi2", Real(r->chi2)},
      {"terms", Terms(job)},
      {"gap", Real(r->gap)},
      {"relative_gap", Real(r->relativeGap)},
      {"residual", Real(r->residual)},
      {"accuracy", Real(r->accuracy)},
      {"nonzeros", Whole(r->nonzeros)},
      {"intercept", Real(r->intercept)},
      {"imaginary_intercept", Real(r->imaginaryIntercept)},
      {"iterations", Whole((double)r->iterations)},
      {"resumed_at", r->resumedAt < 0 ? json_null() : Whole((double)r->resumedAt)},
      {"fallbacks", Whole((double)r->fallbacks)},
      {"products", Whole(r->products)},
      {"passes", Whole(r->passes)},
      {"gram_columns", Whole(r->gramColumns)},
      {"metric", r->metric ? json_string(r->metric) : json_null()},
      {"ranks", Whole((double)w->ranks)},
      {"nodes", Whole((double)w->nodes)},
      {"grid", json_pack("[oo]", Whole((double)w->grid.rows), Whole((double)w->grid.columns))},
      {"partitioned", json_boolean(r->partitioned)},
      {"rows", Whole(w->rows)},
      {"columns", Whole(w->columns)},
      {"workload",
       json_pack("{so so so so}", "entries", Whole(w->entries), "entry_bytes", Whole(w->entryBytes),
                 "length", Whole(w->length), "band", Whole(round(w->band)))},
      {"center", Real(job->beam.bins ? job->beam.center : NAN)},
      {"output_range", job->samples.type == ABPG_UINT16
                           ? json_pack("[oo]", Real(job->samples.low), Real(job->samples.high))
                           : json_null()},
      {"labels", Labels(job->labelWords)},
      {"peak_memory_bytes", Whole(peakBytes)},
      {"seconds", json_pack("{sf sf sf sf}", "load", job->loadSeconds, "setup", r->setupSeconds,
                            "solve", r->allSeconds, "write", job->writeSeconds)},
      {"phases", json_pack("{so so so so}", "sweep", Spread(r->sweepSeconds), "vector",
                           Spread(r->vectorSeconds), "line_search", Spread(r->searchSeconds),
                           "communication", Spread(r->communicationSeconds))},
      {"per_iteration",
       json_pack("{so so so so so so}", "seconds", Real(r->solveSeconds / steps), "median_seconds",
                 Real(r->medianSeconds), "messages", Real(r->messages / steps), "collectives",
                 Real(r->collectives / steps), "bytes", Real(r->bytes / steps), "row_collectives",
                 Real(r->rowCollectives / steps))},
      {"traffic", json_pack("{so so so}", "sums", Messages(r->traffic.sums, steps), "halos",
                            Messages(r->traffic.halos, steps), "multigrid",
                            Messages(r->traffic.multigrid, steps))},
      {"uncertainty", Uncertainty(u)},
      {"degrees_of_freedom", Real(u && u->probes ? u->degreesOfFreedom
                                  : chosen       ? chosen->degreesOfFreedom
                                                 : NAN)},
      {"batch", DataSets(job)},
      {"path", PathPoints(job)},
      {"options", Options(job)},
  };
  json_t *report = json_object();
  for (int k = 0; k < COUNT(fields); k++)
    json_object_set_new(report, fields[k].name, fields[k].value);
  return report;
}

PetscErrorCode ReportSave(const Job *job) {
  SHEET(sheet);
  double peakBytes = LaunchPeakMemory();
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &peakBytes, 1, MPI_DOUBLE, MPI_MAX, WORLD));
  json_t *report = Build(job, peakBytes);
  char *text = json_dumps(report, JSON_INDENT(2));
  if (text) SheetPrint(&sheet, "%s\n", text);
  free(text);
  json_decref(report);
  return SheetSave(&sheet, job->report);
}
