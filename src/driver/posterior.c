#include "driver/posterior.h"

#include "io/growing_array.h"
#include "operator/vector.h"

enum { USUAL_COUNT = 100 };

PetscErrorCode PosteriorCheck(Abpg abpg, Vec x) {
  const PosteriorSettings *settings = &abpg->posterior;
  VEC(pattern);
  PetscCall(PatternCreate(abpg, x, &pattern));
  if (!PosteriorIsWanted(settings)) return PETSC_SUCCESS;
  if (settings->sampleFile) PetscCall(GrowingArrayCheck(abpg->comm, settings->sampleFile));
  return ExpansionCheck(abpg->comm, &abpg->problem);
}

static const char *KindOf(const Solver *solver) {
  const Model *model = &solver->model;
  bool kinks = PenaltyHasKinks(&model->penalty) || PenaltyCouplesProx(&model->penalty) ||
               FunctionHasKink(&model->loss);
  for (int k = 0; k < model->penalty.coupledCount; k++) {
    const Fit *fit = model->penalty.coupled[k]->fit;
    kinks |= fit && FunctionHasKink(fit->function);
  }
  if (kinks) return "surrogate";
  const bool quadratic = CurvatureIsConstant(model) && PenaltyIsQuadratic(&model->penalty);
  return quadratic && !model->custom->forward ? "exact" : "laplace";
}

/* A path leaves the chosen x, but the last weight. */
static PetscErrorCode ReturnToChoice(Solver *solver) {
  const AbpgStatus status = *solver->status;
  if (!status.pathPenalty) return PETSC_SUCCESS;
  PetscCall(SolverSetWeight(solver, status.weight, NULL));
  *solver->status = status;
  return SolverRefresh(solver);
}

static PetscErrorCode Begin(Posterior *p, Solver *keeper) {
  Solver *solver = p->solver;
  const Model *model = &solver->model;
  const double weight = solver->status->pathPenalty ? solver->status->weight : 0;
  const Tally wanted = {p->settings->seed, p->settings->start, weight};
  bool resumed = false;
  p->tally = wanted;
  p->layout = model->coordinates.user->columnLayout;
  PetscCall(ModelScratch(model, &solver->abpg->results.pool, p->layout->n, &p->squares));
  PetscCall(ModelScratch(model, &solver->abpg->results.pool, p->layout->n, &p->diagonal));
  PetscCall(StageBegin(keeper, ".samples", &p->stage));
  StageKeep(&p->stage, (Kept){"tally", &p->tally.seed, sizeof(Tally) / sizeof(double)});
  StageKeep(&p->stage, (Kept){"squares", NULL, 1, &p->squares, p->layout});
  StageKeep(&p->stage, (Kept){"resolution", NULL, 1, &p->diagonal, p->layout});
  PetscCall(StageResume(&p->stage, &resumed));
  Require(model->channel->comm,
          p->tally.seed == wanted.seed && p->tally.start == wanted.start &&
              fabs(p->tally.weight - weight) <= 1e-6 * weight,
          "%s is the checkpoint of other samples: it has another seed, start or weight",
          p->stage.settings.checkpoint);
  return PETSC_SUCCESS;
}

static PetscErrorCode Prepare(Posterior *p, bool holds, Inversion *inversion) {
  PetscCall(InversionDestroy(inversion));
  *inversion = (Inversion){{holds, (int)fmin(p->count, MOST_SWEEPS)}};
  PetscCall(InversionCreate(p->solver, inversion));
  p->end = inversion->cg.end;
  return InversionRequireRegular(inversion);
}

/* Without kinks or bounds, one Hessian serves both. */
static PetscErrorCode Work(Posterior *p) {
  const PosteriorSettings *settings = p->settings;
  Results *results = &p->solver->abpg->results;
  const bool probes = settings->resolution && p->tally.probes < p->count;
  INVERSION(inversion) = {0};
  if (PosteriorDraws(settings)) PetscCall(Prepare(p, false, &inversion));
  if (PosteriorDraws(settings) && !p->end) PetscCall(PosteriorSample(p, &inversion));
  if (p->end || !(probes || PosteriorRecovers(settings))) return PETSC_SUCCESS;
  if (!PosteriorDraws(settings) || PenaltyHasKinks(&p->solver->model.penalty))
    PetscCall(Prepare(p, true, &inversion));
  if (probes && !p->end) PetscCall(PosteriorProbe(p, &inversion));
  if (!PosteriorRecovers(settings) || p->end) return PETSC_SUCCESS;
  double *recovered = NULL;
  PetscCall(ModelScratch(&p->solver->model, &results->pool, p->layout->n, &recovered));
  PetscCall(PosteriorRecover(p, &inversion, recovered));
  if (!p->end) results->recovered = recovered;
  return PETSC_SUCCESS;
}

/* The mean of the samples is known, so their squares are not corrected for it. */
static void Conclude(Posterior *p) {
  Results *results = &p->solver->abpg->results;
  AbpgUncertainty *u = &results->uncertainty;
  const Tally t = p->tally;
  u->recovered = results->recovered ? PETSC_TRUE : PETSC_FALSE;
  if (t.samples > 0) {
    for (PetscInt j = 0; j < p->layout->n; j++) p->squares[j] = sqrt(p->squares[j] / t.samples);
    results->std = p->squares;
    u->samples = (PetscInt)t.samples;
    u->relativeError = 1 / sqrt(2 * t.samples);
    if (p->solver->problem->intercept) u->interceptStd = sqrt(t.interceptSquares / t.samples);
  }
  if (t.probes == 0) return;
  Scale(p->layout->n, 1 / t.probes, p->diagonal, p->diagonal);
  results->resolution = p->diagonal;
  u->probes = (PetscInt)t.probes;
  u->degreesOfFreedom = t.traces / t.probes;
  const double spread = fmax(t.traceSquares - t.traces * u->degreesOfFreedom, 0);
  if (t.probes > 1) u->degreesOfFreedomError = sqrt(spread / t.probes / (t.probes - 1));
}

static void WarnOfScale(const Solver *solver) {
  if (solver->problem->loss.sigma || !solver->model.loss.ofResidual) return;
  Warn(&solver->abpg->warnings,
       "without -sigma, the errors are those of data whose standard error is 1, while the "
       "residuals' root mean square is %.3g",
       solver->status->rmsResidual);
}

PetscErrorCode PosteriorSolve(Solver *solver, Solver *keeper) {
  Abpg abpg = solver->abpg;
  AbpgStatus *status = &abpg->status;
  AbpgUncertainty *u = &abpg->results.uncertainty;
  const double started = MPI_Wtime();
  Posterior p = {solver, &abpg->posterior,
                 .count = abpg->posterior.count > 0 ? abpg->posterior.count : USUAL_COUNT};
  if (!PosteriorIsWanted(p.settings) || EndsTheRun(status->reason)) return PETSC_SUCCESS;
  *u = (AbpgUncertainty){KindOf(solver), 0, 0, NAN, NAN, NAN, NAN};
  PetscCall(ReturnToChoice(solver));
  const Channel before = solver->channel;
  PetscCall(Begin(&p, keeper));
  if (PosteriorDraws(p.settings)) WarnOfScale(solver);
  PetscCall(Work(&p));
  PetscCall(StageSave(&p.stage));
  Conclude(&p);
  if (p.end && !EndsTheRun(p.end))
    Warn(&abpg->warnings, "a solve for the errors or the resolution did not converge: %s",
         AbpgReasonText(p.end));
  if (p.end) status->reason = p.end;
  u->products = solver->channel.products - before.products;
  u->seconds = MPI_Wtime() - started;
  status->products += u->products;
  status->passes += solver->channel.passes - before.passes;
  status->allPasses += solver->channel.passes - before.passes;
  return PETSC_SUCCESS;
}
