/* What is told after each iteration: the trace file, the printed line and the user's monitor. */
#include "operator/vector.h"
#include "solver/solver.h"

#include <errno.h>
#include <unistd.h>

static const char columns[] =
    "iteration,seconds,objective,gap,residual,accuracy,t,took_y,step_norm,products,passes";

/* Cuts the file after the last whole row that the checkpoint knows of. */
static bool CutTrace(FILE *file, const char *header, double iteration, double *rows) {
  char line[1024];
  long end = 0;
  int64_t kept = -1;
  while ((double)kept < *rows && fgets(line, sizeof line, file) && strchr(line, '\n')) {
    if (end == 0 ? strcmp(line, header) != 0 : strtod(line, NULL) > iteration) break;
    end = ftell(file);
    kept++;
  }
  *rows = (double)PetscMax(kept, 0);
  return !fseek(file, end, SEEK_SET) && !ftruncate(fileno(file), end);
}

static PetscErrorCode OpenTrace(Solver *solver, bool resumed) {
  const char *path = solver->settings->trace;
  Run *run = solver->run;
  char header[sizeof columns + 16];
  if (solver->channel.rank) return PETSC_SUCCESS;
  (void)snprintf(header, sizeof header, "%s%s\n", columns,
                 solver->status->pathLength ? ",weight,fold" : "");
  /* On a path the iterations start again, so only the count of rows tells. */
  const double last = solver->status->pathLength ? INFINITY : (double)solver->status->resumedAt;
  const bool continues = resumed && !access(path, F_OK);
  if (!continues) run->traceRows = 0;
  run->trace = fopen(path, continues ? "r+" : "w");
  RequireHere(run->trace && (!continues || CutTrace(run->trace, header, last, &run->traceRows)),
              "%s: cannot write the trace: %s", path, strerror(errno));
  if (ftell(run->trace) <= 0) (void)fputs(header, run->trace);
  return PETSC_SUCCESS;
}

PetscErrorCode MonitorsOpen(Solver *solver, bool resumed) {
  if (solver->settings->trace) Together(solver->channel.comm, OpenTrace(solver, resumed));
  return PETSC_SUCCESS;
}

/* A figure that does not apply leaves its cell empty. */
static void WriteRow(FILE *file, const AbpgStatus *status) {
  const double cells[] = {status->totalSeconds,
                          status->objective,
                          status->gap,
                          status->residual,
                          status->accuracy,
                          status->t,
                          status->tookSubproblemPoint,
                          status->stepNorm,
                          status->products,
                          status->passes};
  (void)fprintf(file, "%" PetscInt_FMT, status->iterations);
  for (int k = 0; k < COUNT(cells); k++) {
    (void)fputc(',', file);
    if (!isnan(cells[k])) (void)fprintf(file, k ? "%.17g" : "%.6f", cells[k]);
  }
  if (status->pathLength)
    (void)fprintf(file, ",%.17g,%" PetscInt_FMT, status->weight, status->fold);
  (void)fputc('\n', file);
}

static PetscErrorCode PrintLine(const Solver *solver) {
  const AbpgStatus *status = solver->status;
  char line[160];
  const int used = snprintf(line, sizeof line, "%6" PetscInt_FMT "  objective %.12e  %s %.2e",
                            status->iterations, status->objective,
                            solver->certificate.hasGap ? "relative gap" : "residual",
                            solver->certificate.hasGap ? status->relativeGap : status->residual);
  if (!isnan(status->t))
    (void)snprintf(line + used, sizeof line - (size_t)used, "  t %.3g", status->t);
  return PetscPrintf(solver->channel.comm, "%s\n", line);
}

static PetscErrorCode ShowIterate(Solver *solver) {
  const Settings *settings = solver->settings;
  const Coordinates *c = &solver->model.coordinates;
  SCRATCH(pool);
  const double *x = NULL;
  double *ordered = NULL;
  PetscCall(SolverExport(solver, &x));
  if (c->partitioned) {
    PetscCall(ModelScratch(&solver->model, &pool, c->user->columns, &ordered));
    PetscCall(LayoutToUser(c->given->columnLayout, x, ordered));
  }
  PetscCall(VecPlaceArray(solver->x, ordered ? ordered : x));
  CustomNote(solver->model.custom,
             settings->monitor(solver->status, solver->x, settings->monitorContext));
  return VecResetArray(solver->x);
}

PetscErrorCode MonitorsCall(Solver *solver) {
  const Settings *settings = solver->settings;
  if (solver->run->trace) WriteRow(solver->run->trace, solver->status);
  if (solver->run->trace) solver->run->traceRows++;
  /* A launcher that is told to stop closes the output first. That must not end the solve. */
  if (settings->printIterations) {
    Fault ignored = {0};
    Attempt(&ignored, PrintLine(solver));
  }
  if (settings->progress)
    CustomNote(solver->model.custom, settings->progress(solver->status, settings->progressContext));
  return settings->monitor ? ShowIterate(solver) : PETSC_SUCCESS;
}

static PetscErrorCode FlushTrace(Solver *solver) {
  if (!solver->run->trace || (!fflush(solver->run->trace) && !ferror(solver->run->trace)))
    return PETSC_SUCCESS;
  return Fail(PETSC_COMM_SELF, PETSC_ERR_FILE_WRITE, "%s: cannot write the trace: %s",
              solver->settings->trace, strerror(errno));
}

PetscErrorCode MonitorsFlush(Solver *solver) {
  if (solver->settings->trace) Together(solver->channel.comm, FlushTrace(solver));
  return PETSC_SUCCESS;
}
