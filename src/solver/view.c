/* The problem, the method and the result in words. */
#include "solver/solver.h"

#include <stdarg.h>

enum { LINE = 512 };

const char *AbpgReasonText(AbpgReason reason) {
  switch (reason) {
  case ABPG_CONVERGED_GAP: return "the duality gap is within the tolerance";
  case ABPG_CONVERGED_RESIDUAL: return "the first-order residual is within the tolerance";
  case ABPG_CONVERGED_STEP: return "the step is within -abpg_xtol, which does not prove optimality";
  case ABPG_CONVERGED_CHANGE: return "x is estimated to be within -image_tol of its limit";
  case ABPG_STOPPED_ITERATIONS: return "the iteration limit is reached";
  case ABPG_STOPPED_TIME: return "the time limit is reached";
  case ABPG_STOPPED_STALLED: return "no further progress is possible";
  case ABPG_STOPPED_INTERRUPTED: return "a stop was requested";
  case ABPG_STOPPED_NOT_FINITE: return "the objective or its gradient is not finite";
  case ABPG_STOPPED_DATA_SET: return "a data set of the batch could not be solved";
  default: return "not finished";
  }
}

__attribute__((format(printf, 2, 3))) static void Append(char line[LINE], const char *format, ...) {
  const size_t used = strlen(line);
  va_list arguments;
  va_start(arguments, format);
  (void)vsnprintf(line + used, LINE - used, format, arguments);
  va_end(arguments);
}

static void DescribeParameters(const TermStatement *term, char line[LINE]) {
  const Parameters own = TermParameters(term);
  const struct {
    const char *name;
    double value;
  } all[] = {{"p", own.p}, {"eps", own.eps}, {"delta", own.delta}, {"quantile", own.quantile}};
  for (int k = 0; k < COUNT(all); k++) {
    const bool shown = all[k].value > 0 || TermFunction(term)->defaultEps > 0;
    if (shown && FunctionTakes(TermFunction(term), all[k].name))
      Append(line, ", %s = %g", all[k].name, all[k].value);
  }
}

/* As in 0.1 l2(K (x - reference)). */
static void DescribeTerm(Abpg solver, int k, char line[LINE]) {
  const TermStatement *term = &solver->problem.terms[k];
  const double share = SeriesShare(&solver->path.series, &solver->problem, k);
  const char *K = term->K ? "K " : term->builtIn ? term->builtIn->name : "";
  const char *x = term->data                               ? "x, data"
                  : !TermReference(&solver->problem, term) ? "x"
                  : *K                                     ? "(x - reference)"
                                                           : "x - reference";
  if (share == 0 && term->weight == 0) return;
  Append(line, " + ");
  if (share != 1) Append(line, "%g ", share > 0 ? share : term->weight);
  Append(line, "%s%s(%s%s%s%s", share > 0 ? "T " : "", TermFunction(term)->name, K,
         !term->K && *K ? " " : "", x, term->precision ? ", precision" : "");
  DescribeParameters(term, line);
  Append(line, ")");
}

static void DescribeObjective(Abpg solver, char line[LINE]) {
  const Problem *problem = &solver->problem;
  const FunctionKind *loss = TermFunction(&problem->loss);
  Append(line, "minimise   %s",
         problem->loss.K || !problem->custom.smooth ? loss->formula : "f(x)");
  if (problem->loss.weights) Append(line, " (weighted)");
  if (problem->loss.sigma) Append(line, " (over sigma)");
  DescribeParameters(&problem->loss, line);
  if (problem->loss.K && problem->custom.smooth) Append(line, " + f(x)");
  for (int k = 0; k < problem->termCount; k++) DescribeTerm(solver, k, line);
  if (problem->custom.prox || problem->custom.blockProx) Append(line, " + g(x)");
  if (loss->nonnegative) Append(line, ", x >= 0");
  if (problem->lower) Append(line, ", x >= lower");
  if (problem->upper) Append(line, ", x <= upper");
  if (problem->custom.forward) Append(line, ", with F(x) for Ax");
  if (problem->intercept) Append(line, ", with an intercept");
  if (problem->standardize) Append(line, ", standardised");
  if (problem->factors) Append(line, ", with penalty factors");
}

static PetscErrorCode DescribeOperator(Abpg solver, char line[LINE]) {
  PetscInt rows = 0;
  PetscInt columns = 0;
  const char *storage = NULL;
  AbpgGrid grid;
  int ranks = 0;
  PetscCallMPI(MPI_Comm_size(solver->comm, &ranks));
  Operator *op = NULL;
  PetscCall(MatGetSize(solver->problem.loss.K, &rows, &columns));
  PetscCall(OperatorOfMat(solver->problem.loss.K, &op));
  if (op) rows /= WidthOf(op->rowLayout);
  if (op) columns /= WidthOf(op->columnLayout);
  PetscCall(AbpgMatGetStorage(solver->problem.loss.K, &storage));
  Append(line, "A          %" PetscInt_FMT " x %" PetscInt_FMT ", %s, on %d rank%s", rows, columns,
         storage, ranks, ranks == 1 ? "" : "s");
  PetscCall(AbpgMatGetGrid(solver->problem.loss.K, &grid));
  if (grid.columns > 1)
    Append(line, " as %" PetscInt_FMT " x %" PetscInt_FMT, grid.rows, grid.columns);
  return PETSC_SUCCESS;
}

static void DescribeMethod(Abpg solver, char line[LINE]) {
  const Settings *settings = &solver->settings;
  const AbpgStatus *status = &solver->status;
  const char *kernel = settings->kernel ? settings->kernel->name : status->kernel;
  Append(line, "method     %s", settings->method->name);
  if (kernel) Append(line, ", %s metric", kernel);
  if (status->lambda > 0) Append(line, ", lambda %.4g", status->lambda);
  if (status->c1 > 0) Append(line, ", c1 %g", status->c1);
  if (status->c2 > 0) Append(line, ", c2 %g", status->c2);
  Append(line, "\nstop at    ");
  if (settings->rtol > 0) Append(line, "rtol %g, ", settings->rtol);
  if (settings->xtol > 0) Append(line, "xtol %g, ", settings->xtol);
  if (settings->imageTolerance > 0) Append(line, "image_tol %g, ", settings->imageTolerance);
  if (settings->maxSeconds >= 0) Append(line, "%g s, ", settings->maxSeconds);
  Append(line, "%.0f iterations", settings->maxIterations);
}

PetscErrorCode AbpgView(Abpg solver, PetscViewer viewer) {
  const AbpgStatus *status = &solver->status;
  char lines[4][LINE] = {""};
  if (!viewer) PetscCall(PetscViewerASCIIGetStdout(solver->comm, &viewer));
  DescribeObjective(solver, lines[0]);
  if (solver->problem.loss.K) PetscCall(DescribeOperator(solver, lines[1]));
  DescribeMethod(solver, lines[2]);
  if (status->reason) {
    Append(lines[3], "result     objective %.12g after %" PetscInt_FMT " iterations: %s",
           status->objective, status->iterations, AbpgReasonText(status->reason));
  }
  for (int k = 0; k < COUNT(lines); k++) {
    if (lines[k][0]) PetscCall(PetscViewerASCIIPrintf(viewer, "%s\n", lines[k]));
  }
  return PETSC_SUCCESS;
}
