/* What is told after each iteration: the trace file, the printed line and the user's monitor. */
#include "operator/vector.h"
#include "solver/solver.h"

#include <errno.h>
#include <unistd.h>

static const char header[] =
    "iteration,seconds,objective,gap,residual,accuracy,t,took_y,step_norm,products,passes\n";

/* Cuts the file after the last whole row up to the checkpoint's iteration. */
static bool CutTrace(FILE *file, PetscInt iteration) {
  char line[1024];
  long end = 0;
  while (fgets(line, sizeof line, file) && strchr(line, '\n')) {
    if (end == 0 ? strcmp(line, header) != 0 : strtod(line, NULL) > (double)iteration) break;
    end = ftell(file);
  }
  return !fseek(file, end, SEEK_SET) && !ftruncate(fileno(file), end);
}

static PetscErrorCode OpenTrace(Solver *solver) {
  const char *path = solver->settings->trace;
  const PetscInt resumedAt = solver->status->resumedAt;
  if (solver->channel.rank) return PETSC_SUCCESS;
  const bool continues = resumedAt >= 0 && !access(path, F_OK);
  solver->trace = fopen(path, continues ? "r+" : "w");
  RequireHere(solver->trace && (!continues || CutTrace(solver->trace, resumedAt)),
              "%s: cannot write the trace: %s", path, strerror(errno));
  if (ftell(solver->trace) <= 0) (void)fputs(header, solver->trace);
  return PETSC_SUCCESS;
}

PetscErrorCode MonitorsOpen(Solver *solver) {
  if (solver->settings->trace) Together(solver->channel.comm, OpenTrace(solver));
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

PetscErrorCode MonitorsCall(Solver *solver) {
  const Settings *settings = solver->settings;
  if (solver->trace) WriteRow(solver->trace, solver->status);
  if (settings->printIterations) PetscCall(PrintLine(solver));
  if (!settings->monitor) return PETSC_SUCCESS;
  PetscCall(VecPlaceArray(solver->x, solver->point.x));
  CustomNote(solver->model.fit.custom,
             settings->monitor(solver->status, solver->x, settings->monitorContext));
  return VecResetArray(solver->x);
}

static PetscErrorCode FlushTrace(Solver *solver) {
  if (!solver->trace || (!fflush(solver->trace) && !ferror(solver->trace))) return PETSC_SUCCESS;
  return Fail(PETSC_COMM_SELF, PETSC_ERR_FILE_WRITE, "%s: cannot write the trace: %s",
              solver->settings->trace, strerror(errno));
}

PetscErrorCode MonitorsFlush(Solver *solver) {
  if (solver->settings->trace) Together(solver->channel.comm, FlushTrace(solver));
  return PETSC_SUCCESS;
}
