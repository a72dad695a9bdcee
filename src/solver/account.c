/* The figures that only the end of a run has. */
#include "operator/vector.h"
#include "solver/solver.h"

PetscErrorCode SolverExport(Solver *solver, const double **x) {
  double intercept[2];
  PetscCall(CoordinatesExport(&solver->model.coordinates, solver->point.x, x, intercept));
  solver->status->intercept = intercept[0];
  solver->status->imaginaryIntercept = solver->model.fit.width == 2 ? intercept[1] : NAN;
  return PETSC_SUCCESS;
}

/* A term without its weight; NaN for one that is not there. */
PetscErrorCode SolverMeasureTerm(Solver *solver, int term, double *value) {
  const Penalty *all = &solver->model.penalty;
  const Term *own = all->terms[term];
  *value = NAN;
  if (!own) return PETSC_SUCCESS;
  *value = (own->kind->coupled ? ((const CoupledTerm *)own)->value
                               : PenaltyValueOf(all, &solver->point, own)) /
           own->weight;
  return ChannelSum(&solver->channel, value, 1);
}

/* The status also has a field for each of the first five. */
static PetscErrorCode MeasureTerms(Solver *solver) {
  Abpg abpg = solver->abpg;
  AbpgStatus *status = solver->status;
  double *fields[] = {&status->l2Term, &status->lpTerm, &status->l1Term, &status->tvTerm,
                      &status->groupTerm};
  abpg->termValueCount = 0;
  for (int k = 0; k < abpg->problem.termCount; k++) {
    const TermStatement *term = &abpg->problem.terms[k];
    const Term *own = solver->model.penalty.terms[k];
    double value = NAN;
    PetscCall(SolverMeasureTerm(solver, k, &value));
    if (k < COUNT(fields)) *fields[k] = value;
    if (own)
      abpg->termValues[abpg->termValueCount++] =
          (AbpgTermValue){term->name, TermFunction(term)->name, own->weight, value};
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode MeasureSolution(Solver *solver) {
  const Model *model = &solver->model;
  const Fit *fit = &model->fit;
  AbpgStatus *status = solver->status;
  enum { SQUARES, NONZEROS, WEIGHTS, CHI2, SUMS };
  double sums[SUMS] = {
      WeightedSquaredDistance(model->rows, fit->givenWeight, solver->point.z, fit->b), 0,
      Sum(model->rows, fit->givenWeight)};
  for (PetscInt i = 0; fit->inverseSigma && i < model->rows; i++)
    sums[CHI2] +=
        fit->givenWeight[i] * PetscSqr((solver->point.z[i] - fit->b[i]) * fit->inverseSigma[i]);
  const double *x = NULL;
  PetscCall(SolverExport(solver, &x));
  const int width = model->penalty.g->width;
  for (PetscInt j = 0; j < model->coordinates.given->columns; j += width)
    sums[NONZEROS] += x[j] != 0 || x[j + width - 1] != 0;
  PetscCall(ChannelSum(&solver->channel, sums, SUMS));
  /* An even loss fits z^2 to b, and is a quarter of that residual's squares. */
  if (fit->function->even) sums[SQUARES] = 4 * status->misfit;
  status->rmsResidual =
      fit->function->labels ? NAN : sqrt(fit->width * sums[SQUARES] / sums[WEIGHTS]);
  status->chi2 = !fit->function->ofResidual
                     ? NAN
                     : fit->width * sums[fit->inverseSigma ? CHI2 : SQUARES] / sums[WEIGHTS];
  status->nonzeros = sums[NONZEROS];
  return MeasureTerms(solver);
}

/* The median leaves out the steps that build a metric or prove a gap. */
static PetscErrorCode FindUsualSeconds(const Solver *solver, double *median) {
  double seconds[TIMED_STEPS];
  const PetscInt count = PetscMin(solver->timedSteps, TIMED_STEPS);
  CopyReals(seconds, solver->stepSeconds, count);
  PetscCall(PetscSortReal(count, seconds));
  *median = count ? seconds[count / 2] : NAN;
  return PETSC_SUCCESS;
}

static PetscErrorCode MeasureTraffic(Solver *solver, const Channel *account) {
  AbpgStatus *status = solver->status;
  AbpgMessages *kinds[PATTERNS] = {[AMONG_ALL] = &status->traffic.sums,
                                   [AMONG_NEIGHBOURS] = &status->traffic.halos,
                                   [IN_MULTIGRID] = &status->traffic.multigrid};
  struct {
    Rounds rounds[PATTERNS];
    double median;
  } sums;
  const double ranks = account->size;
  memcpy(sums.rounds, account->rounds, sizeof sums.rounds);
  PetscCall(FindUsualSeconds(solver, &sums.median));
  PetscCall(ChannelSum(&solver->channel, (double *)&sums, sizeof sums / sizeof(double)));
  status->medianSeconds = sums.median / ranks;
  status->bytes = status->messages = 0;
  for (int k = 0; k < PATTERNS; k++) {
    const Rounds sum = sums.rounds[k];
    *kinds[k] = (AbpgMessages){sum.count / ranks, sum.sent.messages / ranks,
                               sizeof(double) * sum.sent.values / ranks};
    status->bytes += kinds[k]->bytes;
    status->messages += kinds[k]->messages;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode MeasurePhases(Solver *solver) {
  Channel *channel = &solver->channel;
  AbpgStatus *status = solver->status;
  AbpgSpread *spreads[PHASES] = {[PHASE_VECTOR] = &status->vectorSeconds,
                                 [PHASE_SWEEP] = &status->sweepSeconds,
                                 [PHASE_SEARCH] = &status->searchSeconds,
                                 [PHASE_COMMUNICATION] = &status->communicationSeconds};
  (void)ChannelEnter(channel, PHASE_VECTOR);
  const Channel account = *channel;
  for (int phase = 0; phase < PHASES; phase++) {
    const double seconds = account.seconds[phase];
    double record[RECORD_MAXIMA + 1] = {-seconds, seconds, account.collectives,
                                        account.collectivesAcross, seconds};
    PetscCall(ChannelMaxAndSum(channel, record, sizeof record));
    *spreads[phase] = (AbpgSpread){-record[0], record[RECORD_MAXIMA] / channel->size, record[1]};
    status->collectives = record[2];
    status->rowCollectives = record[3];
  }
  return MeasureTraffic(solver, &account);
}

PetscErrorCode SolverMeasure(Solver *solver) {
  PetscCall(MeasurePhases(solver));
  return MeasureSolution(solver);
}
