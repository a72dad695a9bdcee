#include "driver/inversion.h"

#include "operator/vector.h"

/* So many unknowns are solved for to the last digits that matter, which costs next to nothing. */
enum { MOST_SMALL = 2000 };
static const double smallTolerance = 1e-7;

PetscErrorCode InversionCreate(Solver *solver, Inversion *inversion) {
  const Settings *settings = solver->settings;
  Expansion *e = &inversion->expansion;
  HessianSolver *cg = &inversion->cg;
  PetscCall(ExpansionOfSolver(solver, e));
  const bool shared = e->model == &solver->model;
  const bool same = shared && !solver->status->pathPenalty && !PenaltyHasKinks(&e->model->penalty);
  *cg = (HessianSolver){&e->hessian, same ? solver->certificate.priors.borrowed : NULL,
                        settings->maxIterations, solver->run->started + settings->maxSeconds,
                        settings->stopFlag};
  cg->prior.given = settings->metricMatrix;
  cg->prior.linearised = !shared;
  cg->prior.hessian.inverse.given = settings->metricPC;
  PetscCall(SolverMetricPrefix(solver, &cg->pool, &cg->prior.hessian.inverse.prefix));
  PetscCall(HessianSolverSetUp(cg, e->point));
  return HessianSolverExamine(cg);
}

PetscErrorCode InversionDestroy(Inversion *inversion) {
  PetscCall(HessianSolverDestroy(&inversion->cg));
  return ExpansionDestroy(&inversion->expansion);
}

/* The first after `after` that has a share in the null vector, counted from 1 and with the
 * intercept last; or infinity. */
static PetscErrorCode FindNext(const HessianSolver *cg, const PetscInt *places, double least,
                               double after, double *next) {
  const Model *model = cg->hessian->model;
  *next = -INFINITY;
  for (PetscInt j = 0; j < model->columns; j++) {
    const PetscInt entry = places[j] / model->penalty.g->width + 1;
    const double number = places[j] < 0 ? DBL_MAX : (double)entry;
    if (fabs(cg->null[j]) >= least && number > after) *next = fmax(*next, -number);
  }
  PetscCall(ChannelMax(model->channel, next, 1));
  *next = -*next;
  return PETSC_SUCCESS;
}

PetscErrorCode InversionRequireRegular(const Inversion *inversion) {
  enum { NAMED = 8 };
  const HessianSolver *cg = &inversion->cg;
  const Model *model = cg->hessian->model;
  SCRATCH(pool);
  PetscInt *places = NULL;
  char names[NAMED * 24] = "";
  double number = 0;
  if (!cg->null) return PETSC_SUCCESS;
  double least = 1e-3 * LargestMagnitude(model->columns, cg->null);
  PetscCall(ChannelMax(model->channel, &least, 1));
  PetscCall(ModelScratch(model, &pool, model->columns, &places));
  PetscCall(CoordinatesPlaces(&model->coordinates, places));
  for (int k = 0; k <= NAMED; k++) {
    char name[24] = "others";
    PetscCall(FindNext(cg, places, least, number, &number));
    if (isinf(number)) break;
    if (k < NAMED && number < DBL_MAX) (void)snprintf(name, sizeof name, "%.0f", number);
    (void)snprintf(names + strlen(names), sizeof names - strlen(names), "%s%s",
                   !k           ? ""
                   : k == NAMED ? " and "
                                : ", ",
                   number == DBL_MAX ? "the intercept" : name);
  }
  return Refuse(model->channel->comm,
                "the Hessian is singular, so there are no errors and no resolution: nothing "
                "constrains these unknowns, alone or in combination (counting from 1): %s; add a "
                "prior on them, such as a small -l2",
                names);
}

/* A sample's energy is about the number of unknowns, and |<a, error>| is at most the error's norm
 * in H times a's standard deviation. */
double InversionTolerance(const Inversion *inversion, double share) {
  const double columns = (double)inversion->expansion.model->op->columnLayout->N;
  return fmin(share / sqrt(columns), columns <= MOST_SMALL ? smallTolerance : 1);
}
