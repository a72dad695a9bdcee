/* Each slab is a job of its own. What has been solved is written, however the run ends. */
#include "base/json.h"
#include "cli/slabs/slabs.h"

typedef struct {
  SlabPlan plan;
  Job whole; /* has the options of the output, the warnings so far, and the volume as its x */
  json_t *reports;
  PetscInt done;                /* slabs */
  AbpgReason reason;            /* the latest that was not convergence, or else the latest */
  PetscInt kept;                /* slabs, with one that was stopped */
  char unfinished[TEXT_LENGTH]; /* the name of a volume that lacks slabs */
  double started;
} Run;

static void RunDestroy(Run *run) {
  JobDestroy(&run->whole);
  json_decref(run->reports);
}

static bool EndsTheRun(AbpgReason reason) {
  return reason == ABPG_STOPPED_INTERRUPTED || reason == ABPG_STOPPED_TIME;
}

static PetscErrorCode Begin(Run *run) {
  JOB(pilot);
  Job *whole = &run->whole;
  LaunchSetLoading(true);
  const PetscErrorCode planned = SlabPlanCreate(&pilot, &run->plan);
  LaunchSetLoading(false);
  PetscCall(planned);
  whole->output = pilot.output;
  whole->report = pilot.report;
  whole->samples = pilot.samples;
  whole->quiet = pilot.quiet;
  whole->warnings = pilot.warnings;
  if (pilot.result.reason < 0) run->reason = pilot.result.reason;
  if (pilot.result.pathPenalty && !pilot.quiet)
    Say("\nweight     -%s %g, from the middle slices\n", pilot.result.pathPenalty,
        pilot.result.weight);
  if (!NamesEachSlab(whole->output)) {
    UnfinishedName(&run->plan, whole->output, run->unfinished);
    return ProtectLateOutput(solveFiles, "the unfinished volume", run->unfinished);
  }
  for (PetscInt k = 0; k < run->plan.count; k++) {
    char path[TEXT_LENGTH];
    SlabName(&run->plan, SlabAt(&run->plan, k), whole->output, path);
    PetscCall(ProtectLateOutput(solveFiles, "a slab of -o", path));
  }
  return PETSC_SUCCESS;
}

/* The limit is that of the whole run. */
static PetscErrorCode LimitTime(const Run *run, const Job *job) {
  const char *limit = JobSetting(job, "max_time");
  char text[OPTION_LENGTH];
  double left = limit[0] ? strtod(limit, NULL) - (MPI_Wtime() - run->started) : INFINITY;
  PetscCallMPI(MPI_Bcast(&left, 1, MPI_DOUBLE, 0, WORLD));
  (void)snprintf(text, sizeof text, "%.6g", fmax(left, 0));
  return isfinite(left) ? AbpgSetOption(job->solver, "max_time", text) : PETSC_SUCCESS;
}

static PetscErrorCode Keep(Run *run, Slab slab, Vec x) {
  const SlabPlan *plan = &run->plan;
  Job *whole = &run->whole;
  AbpgShape shape = plan->volume;
  char path[TEXT_LENGTH];
  VEC(slices);
  if (!NamesEachSlab(whole->output)) return SlabKeep(plan, slab, x, 0, whole->x);
  shape.extents[0] = slab.kept.count;
  SlabName(plan, slab, whole->output, path);
  PetscCall(SlicesCreate(plan, slab.kept.count, &slices));
  PetscCall(SlabKeep(plan, slab, x, slab.kept.first, slices));
  return JobSaveImage(whole, slices, shape, path);
}

static PetscErrorCode SolveSlab(Run *run, Job *job, Slab slab) {
  const double start = MPI_Wtime();
  PetscErrorCode deferred = PETSC_SUCCESS;
  json_t *report = NULL;
  PetscCall(SlabStateSettings(&run->plan, slab, job));
  PetscCall(JobLoad(job));
  job->loadSeconds = MPI_Wtime() - start;
  PetscCall(LimitTime(run, job));
  PetscCall(JobSolve(job, &deferred));
  PetscCall(ReportCreate(job, &report));
  json_array_append_new(run->reports, report);
  const AbpgReason reason = job->result.reason;
  if (reason < 0 || run->reason >= 0) run->reason = reason;
  PetscCheck(reason != ABPG_STOPPED_NOT_FINITE, WORLD, PETSC_ERR_FP, "%s", AbpgReasonText(reason));
  if (EndsTheRun(reason) && !job->result.iterations) return deferred;
  PetscCall(Keep(run, slab, job->x));
  run->kept++;
  if (!job->quiet)
    Say("slab %" PetscInt_FMT "/%" PetscInt_FMT "  %" PetscInt_FMT
        " slices, to iteration %" PetscInt_FMT ", %.1f s: %s\n",
        run->done + 1, run->plan.count, slab.kept.count, job->result.iterations,
        MPI_Wtime() - start, AbpgReasonText(reason));
  run->done += !EndsTheRun(reason);
  return deferred;
}

static PetscErrorCode SolveAll(Run *run) {
  while (run->done < run->plan.count && !EndsTheRun(run->reason)) {
    JOB(job);
    job.warnings = run->whole.warnings;
    const PetscErrorCode code = SolveSlab(run, &job, SlabAt(&run->plan, run->done));
    run->whole.warnings = job.warnings;
    PetscCall(code);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Save(Run *run) {
  Job *whole = &run->whole;
  if (whole->x && run->kept)
    PetscCall(JobSaveImage(whole, whole->x, run->plan.volume, whole->output));
  if (!whole->report || !run->reason) return PETSC_SUCCESS;
  const JsonField fields[] = {{"version", json_string(ABPG_VERSION)},
                              {"status", json_string(AbpgReasonWord(run->reason))},
                              {"warnings", ReportWarnings(whole)},
                              {"slabs", json_incref(run->reports)}};
  return ReportWrite(JsonAdd(json_object(), COUNT(fields), fields), whole->report);
}

PetscErrorCode SlabsSolve(int *exitCode) {
  __attribute__((cleanup(RunDestroy))) Run run = {.reports = json_array(), .started = MPI_Wtime()};
  const SlabPlan *plan = &run.plan;
  Job *whole = &run.whole;
  PetscCall(Begin(&run));
  if (!NamesEachSlab(whole->output))
    PetscCall(SlicesCreate(plan, plan->volume.extents[0], &whole->x));
  const PetscErrorCode code = SolveAll(&run);
  if (code && !run.kept) return code;
  if (code) run.reason = ABPG_STOPPED_DATA_SET;
  if (run.done < plan->count) {
    JobWarn(whole,
            "the detector's rows from %" PetscInt_FMT
            " on are not solved; -slices goes on from there",
            plan->firstRow + SlabAt(plan, run.done).kept.first * plan->sliceRows);
  }
  if (whole->x && run.kept && run.kept < plan->count) {
    whole->output = run.unfinished;
    JobWarn(whole, "the solved slices are in %s, and the others are 0 there", whole->output);
  }
  SaveTogether(Save(&run));
  if (!whole->quiet && run.kept) Say("solution   %s\n", whole->output);
  if (run.kept) SayLevels(&whole->samples);
  *exitCode = ExitCode(run.reason);
  return code;
}
