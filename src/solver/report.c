/* The figures of the latest solve, as JSON. */
#include "base/json.h"
#include "solver/solver.h"

const char *AbpgReasonWord(AbpgReason reason) {
  switch (reason) {
  case ABPG_STOPPED_ITERATIONS: return "iteration_limit";
  case ABPG_STOPPED_TIME: return "time_limit";
  case ABPG_STOPPED_STALLED: return "stalled";
  case ABPG_STOPPED_INTERRUPTED: return "interrupted";
  case ABPG_STOPPED_NOT_FINITE: return "failed";
  case ABPG_STOPPED_DATA_SET: return "bad_data_set";
  default: return "converged";
  }
}

/* A path's terms have their chosen weights. */
static json_t *Options(Abpg solver) {
  const AbpgStatus *r = &solver->status;
  json_t *options = json_object();
  const char *name = NULL;
  const char *text = NULL;
  bool isText = false;
  for (int next = 0; SettingsNextOption(solver, &next, &name, &text, &isText);)
    json_object_set_new(options, name, isText && text[0] ? JsonText(text) : JsonOfOption(text));
  for (int k = 0; r->pathPenalty && k < solver->termValueCount; k++)
    json_object_set_new(options, solver->termValues[k].name,
                        JsonReal(solver->termValues[k].weight));
  json_object_update_new(options, json_pack("{ss so so so}", "kernel", r->kernel, "lambda",
                                            JsonReal(r->lambda), "c1", JsonReal(r->c1), "c2",
                                            JsonReal(r->c2)));
  return options;
}

static json_t *WarningTexts(const AbpgStatus *status) {
  json_t *texts = json_array();
  for (PetscInt k = 0; k < status->warningCount; k++)
    json_array_append_new(texts, JsonText(status->warnings[k]));
  return texts;
}

static json_t *Spread(AbpgSpread spread) {
  return json_pack("{sf sf sf}", "min", spread.least, "mean", spread.mean, "max", spread.most);
}

static json_t *Messages(AbpgMessages all, double steps) {
  return json_pack("{so so so}", "rounds", JsonReal(all.rounds / steps), "messages",
                   JsonReal(all.messages / steps), "bytes", JsonReal(all.bytes / steps));
}

static json_t *PathPoints(Abpg solver) {
  json_t *points = solver->status.pathPenalty ? json_array() : json_null();
  const AbpgPathPoint *point = NULL;
  for (PetscInt k = 0; !AbpgGetPathPoint(solver, k, &point) && point; k++) {
    json_array_append_new(
        points,
        json_pack("{so so so so so so ss sb so so so so so so so}", "weight",
                  JsonReal(point->weight), "misfit", JsonReal(point->misfit), "penalty",
                  JsonReal(point->penalty), "nonzeros", JsonWhole(point->nonzeros), "rms_residual",
                  JsonReal(point->rmsResidual), "iterations", JsonWhole((double)point->iterations),
                  "status", AbpgReasonWord(point->reason), "chosen",
                  k + 1 == solver->status.pathIndex, "objective", JsonReal(point->objective),
                  "intercept", JsonReal(point->intercept), "cv_loss", JsonReal(point->heldOutLoss),
                  "chi2", JsonReal(point->chi2), "cv_error", JsonReal(point->heldOutError), "gcv",
                  JsonReal(point->gcv), "degrees_of_freedom", JsonReal(point->degreesOfFreedom)));
  }
  return points;
}

static json_t *DataSets(Abpg solver) {
  json_t *sets = solver->results.dataSetCount ? json_array() : json_null();
  const AbpgDataSet *set = NULL;
  for (PetscInt k = 0; !AbpgGetDataSet(solver, k, &set) && set; k++) {
    json_array_append_new(
        sets,
        json_pack("{ss so so so so so so so so so}", "status", AbpgReasonWord(set->reason),
                  "iterations", JsonWhole((double)set->iterations), "objective",
                  JsonReal(set->objective), "misfit", JsonReal(set->misfit), "relative_gap",
                  JsonReal(set->relativeGap), "residual", JsonReal(set->residual), "chi2",
                  JsonReal(set->chi2), "intercept", JsonReal(set->intercept), "imaginary_intercept",
                  JsonReal(set->imaginaryIntercept), "weight", JsonReal(set->weight)));
  }
  return sets;
}

static json_t *Terms(Abpg solver) {
  json_t *terms = json_array();
  const AbpgTermValue *term = NULL;
  for (PetscInt k = 0; !AbpgGetTermValue(solver, k, &term) && term; k++) {
    json_array_append_new(terms, json_pack("{ss ss so so}", "name", term->name, "function",
                                           term->function, "weight", JsonReal(term->weight),
                                           "value", JsonReal(term->value)));
  }
  return terms;
}

static json_t *Uncertainty(const AbpgUncertainty *u) {
  if (!u) return json_null();
  return json_pack("{ss so so so so so so so}", "kind", u->kind, "samples",
                   JsonWhole((double)u->samples), "probes", JsonWhole((double)u->probes),
                   "relative_error", JsonReal(u->relativeError), "intercept_std",
                   JsonReal(u->interceptStd), "degrees_of_freedom_error",
                   JsonReal(u->degreesOfFreedomError), "products", JsonWhole(u->products),
                   "seconds", JsonReal(u->seconds));
}

static json_t *Criterion(AbpgReason reason) {
  static const char *const names[] = {[ABPG_CONVERGED_GAP] = "gap",
                                      [ABPG_CONVERGED_RESIDUAL] = "residual",
                                      [ABPG_CONVERGED_STEP] = "step",
                                      [ABPG_CONVERGED_CHANGE] = "change"};
  return reason > 0 ? json_string(names[reason]) : json_null();
}

static json_t *Build(Abpg solver, int ranks) {
  const AbpgStatus *r = &solver->status;
  const double steps = (double)(r->iterations - PetscMax(r->resumedAt, 0));
  const AbpgPathPoint *chosen = NULL;
  const AbpgUncertainty *u = NULL;
  (void)AbpgGetPathPoint(solver, r->pathIndex - 1, &chosen);
  (void)AbpgGetUncertainty(solver, &u);
  const JsonField fields[] = {
      {"version", json_string(ABPG_VERSION)},
      {"status", json_string(AbpgReasonWord(r->reason))},
      {"criterion", Criterion(r->reason)},
      {"warnings", WarningTexts(r)},
      {"convex", json_boolean(r->convex)},
      {"objective", JsonReal(r->objective)},
      {"misfit", JsonReal(r->misfit)},
      {"chi2", JsonReal(r->chi2)},
      {"terms", Terms(solver)},
      {"gap", JsonReal(r->gap)},
      {"relative_gap", JsonReal(r->relativeGap)},
      {"residual", JsonReal(r->residual)},
      {"change", JsonReal(r->change)},
      {"accuracy", JsonReal(r->accuracy)},
      {"nonzeros", JsonWhole(r->nonzeros)},
      {"intercept", JsonReal(r->intercept)},
      {"imaginary_intercept", JsonReal(r->imaginaryIntercept)},
      {"iterations", JsonWhole((double)r->iterations)},
      {"resumed_at", r->resumedAt < 0 ? json_null() : JsonWhole((double)r->resumedAt)},
      {"fallbacks", JsonWhole((double)r->fallbacks)},
      {"products", JsonWhole(r->products)},
      {"passes", JsonWhole(r->passes)},
      {"gram_columns", JsonWhole(r->gramColumns)},
      {"metric", r->metric ? json_string(r->metric) : json_null()},
      {"ranks", JsonWhole(ranks)},
      {"grid",
       json_pack("[oo]", JsonWhole((double)r->grid.rows), JsonWhole((double)r->grid.columns))},
      {"partitioned", json_boolean(r->partitioned)},
      {"seconds", json_pack("{sf sf}", "setup", r->setupSeconds, "solve", r->allSeconds)},
      {"phases", json_pack("{so so so so}", "sweep", Spread(r->sweepSeconds), "vector",
                           Spread(r->vectorSeconds), "line_search", Spread(r->searchSeconds),
                           "communication", Spread(r->communicationSeconds))},
      {"per_iteration",
       json_pack("{so so so so so so}", "seconds", JsonReal(r->solveSeconds / steps),
                 "median_seconds", JsonReal(r->medianSeconds), "messages",
                 JsonReal(r->messages / steps), "collectives", JsonReal(r->collectives / steps),
                 "bytes", JsonReal(r->bytes / steps), "row_collectives",
                 JsonReal(r->rowCollectives / steps))},
      {"traffic", json_pack("{so so so}", "sums", Messages(r->traffic.sums, steps), "halos",
                            Messages(r->traffic.halos, steps), "multigrid",
                            Messages(r->traffic.multigrid, steps))},
      {"uncertainty", Uncertainty(u)},
      {"degrees_of_freedom", JsonReal(u && u->probes ? u->degreesOfFreedom
                                      : chosen       ? chosen->degreesOfFreedom
                                                     : NAN)},
      {"batch", DataSets(solver)},
      {"path", PathPoints(solver)},
      {"options", Options(solver)},
  };
  return JsonAdd(json_object(), COUNT(fields), fields);
}

PetscErrorCode AbpgGetReport(Abpg solver, const char *json[]) {
  int ranks = 0;
  RequireHere(solver->status.reason, "there is no report before a solve has ended");
  PetscCallMPI(MPI_Comm_size(solver->comm, &ranks));
  json_t *report = Build(solver, ranks);
  char *text = json_dumps(report, JSON_COMPACT);
  json_decref(report);
  PoolFree(&solver->reportPool);
  const PetscErrorCode code =
      text ? PoolCopyText(&solver->reportPool, text, json)
           : Fail(PETSC_COMM_SELF, PETSC_ERR_MEM, "out of memory for the report");
  free(text);
  return code;
}
