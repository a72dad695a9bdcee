#include "driver/expansion.h"

#include "objective/checked.h"
#include "objective/memory.h"

/* For each vector in a block: the conjugate gradients', and the operators' slots. */
static const Vectors perVector = {10, 2};

PetscErrorCode ExpansionCheck(MPI_Comm comm, const Problem *problem) {
  bool known = !problem->custom.smooth;
  for (int k = 0; k < problem->termCount; k++)
    known &= problem->terms[k].weight == 0 || !problem->terms[k].callbacks.prox;
  Require(comm, known,
          "errors, resolution and the Hessian need second derivatives, which AbpgSetSmoothTerm and "
          "AbpgSetTermProx do not give");
  return PETSC_SUCCESS;
}

static PetscErrorCode Finish(Expansion *e) {
  const Model *model = e->model;
  int width = PetscMax(e->width, 1);
  double share = 1;
  Require(model->channel->comm, !model->loss.even || model->fit.width == 1,
          "errors, resolution and the Hessian are not for the phase loss of complex data, which "
          "leaves the phase of x open");
  PetscCall(MemoryShareThatFits(model->channel->comm, 0, 2 * width * VectorsBytes(model, perVector),
                                &share));
  width = (int)fmax(floor(share * width), 1);
  return HessianCreate(model, e->point, e->holds, width, &e->pool, &e->hessian);
}

static PetscErrorCode CreateModel(Expansion *e, Vec like, Channel *channel) {
  PetscCall(ExpansionCheck(channel->comm, &e->problem));
  e->problem.mapsCurved = true;
  e->problem.mapsNorms = !e->holds;
  e->model = &e->own;
  e->point = &e->ownPoint;
  PetscCall(ModelCreate(&e->problem, like, channel, &e->pool, &e->own));
  return PointCreate(&e->own, &e->ownPoint);
}

static PetscErrorCode MoveTo(Expansion *e, const double *x, const double intercept[2]) {
  PetscCall(CoordinatesImportPoint(&e->own.coordinates, x, intercept, e->ownPoint.x));
  PetscCall(PointRefresh(&e->own, &e->ownPoint));
  return Finish(e);
}

PetscErrorCode ExpansionOfSolver(Solver *solver, Expansion *e) {
  const Penalty *penalty = &solver->model.penalty;
  const double *x = NULL;
  double intercept[2];
  if (PenaltyIsQuadratic(penalty) && !penalty->variation && (e->holds || !penalty->nonsmooth)) {
    e->model = &solver->model;
    e->point = &solver->point;
    return Finish(e);
  }
  e->problem = SolverProblem(solver);
  for (int k = 0; k < e->problem.termCount; k++) {
    if (penalty->terms[k]) e->problem.terms[k].weight = penalty->terms[k]->weight;
  }
  PetscCall(CreateModel(e, solver->x, &solver->channel));
  PetscCall(CoordinatesExport(&solver->model.coordinates, solver->point.x, &x, intercept));
  return MoveTo(e, x, intercept);
}

PetscErrorCode ExpansionOfProblem(const Problem *problem, Vec x, const double intercept[2],
                                  Channel *channel, Expansion *e) {
  SCRATCH(pool);
  double *values = NULL;
  e->problem = *problem;
  PetscCall(CreateModel(e, x, channel));
  PetscLayout layout = e->own.coordinates.given->columnLayout;
  PetscCall(ModelScratch(&e->own, &pool, layout->n, &values));
  PetscCall(ReadChecked(x, "x", layout, ANY_FINITE, NULL, values));
  return MoveTo(e, values, intercept);
}

PetscErrorCode ExpansionDestroy(Expansion *e) {
  if (e->model == &e->own) PetscCall(ModelDestroy(&e->own));
  e->model = NULL;
  PoolFree(&e->pool);
  return PETSC_SUCCESS;
}
