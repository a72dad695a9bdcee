/* The resolution matrix R = H^-1 H_data, which takes a change of the true model to that of x. */
#include "base/random.h"
#include "driver/posterior.h"
#include "objective/checked.h"
#include "operator/vector.h"

static const double patternTolerance = 1e-6;

/* Signs, in units that make the Hessian's diagonal 1. Entry j of R z over that of z then has the
 * mean R_jj (Bekas, Kokiopoulou and Saad, 2007). */
static void DrawProbe(const HessianSolver *cg, const PetscInt *places, RandomStream stream,
                      int64_t probe, double *z) {
  for (PetscInt j = 0; j < cg->hessian->model->columns; j++) {
    const double draw = places[j] < 0 ? 0 : RandomUniform(stream, probe, places[j]) < 0.5 ? -1 : 1;
    z[j] = cg->hessian->free[j] * draw / sqrt(cg->diagonal[j]);
  }
}

static PetscErrorCode AddProbe(Posterior *p, HessianSolver *cg, const double *z, double *image,
                               double *work[2]) {
  const Model *model = cg->hessian->model;
  for (PetscInt j = 0; j < model->columns; j++) image[j] *= z[j] * cg->diagonal[j];
  double trace = Sum(model->columns, image);
  PetscCall(ChannelSum(model->channel, &trace, 1));
  p->tally.traces += trace;
  p->tally.traceSquares += trace * trace;
  p->tally.probes++;
  PetscCall(CoordinatesExportLinear(&model->coordinates, image, 0, work[0]));
  PetscCall(LayoutToUser(model->coordinates.given->columnLayout, work[0], work[1]));
  AddScaled(p->layout->n, p->diagonal, 1, work[1], p->diagonal);
  return PETSC_SUCCESS;
}

PetscErrorCode PosteriorProbe(Posterior *p, Inversion *inversion) {
  const Model *model = inversion->expansion.model;
  HessianSolver *cg = &inversion->cg;
  const RandomStream stream = {(uint64_t)p->tally.seed, 0x4e50};
  SCRATCH(pool);
  PetscInt *places = NULL;
  double *work[2] = {0};
  PetscCall(ModelScratch(model, &pool, model->columns, &places));
  PetscCall(ModelScratch(model, &pool, model->coordinates.given->columns, &work[0]));
  PetscCall(ModelScratch(model, &pool, p->layout->n, &work[1]));
  PetscCall(CoordinatesPlaces(&model->coordinates, places));
  while (p->tally.probes < p->count && !cg->end) {
    const int count = (int)fmin(p->count - p->tally.probes, cg->hessian->width);
    const int64_t first = (int64_t)(p->tally.start + p->tally.probes);
    bool due = false;
    for (int k = 0; k < count; k++) DrawProbe(cg, places, stream, first + k, cg->directions[k]);
    PetscCall(HessianApply(cg->hessian, true, count, cg->directions, cg->residuals));
    PetscCall(HessianSolve(cg, count, InversionTolerance(inversion, p->settings->tolerance)));
    for (int k = 0; k < count && !cg->end; k++) {
      DrawProbe(cg, places, stream, first + k, cg->directions[k]);
      PetscCall(AddProbe(p, cg, cg->directions[k], cg->solutions[k], work));
    }
    PetscCall(StageShow(&p->stage, "probe", p->tally.probes, p->count));
    PetscCall(StageIsDue(&p->stage, &due));
    if (due) PetscCall(StageSave(&p->stage));
  }
  p->end = cg->end;
  return PETSC_SUCCESS;
}

PetscErrorCode PosteriorRecover(Posterior *p, Inversion *inversion, double *recovered) {
  const Model *model = inversion->expansion.model;
  const Coordinates *c = &model->coordinates;
  HessianSolver *cg = &inversion->cg;
  SCRATCH(pool);
  VEC(pattern);
  double *given = NULL;
  PetscCall(PatternCreate(p->solver->abpg, p->solver->x, &pattern));
  PetscCall(ModelScratch(model, &pool, c->given->columns, &given));
  PetscCall(ReadChecked(pattern, "the pattern", c->given->columnLayout, ANY_FINITE, NULL, given));
  PetscCall(CoordinatesImportLinear(c, given, 1, cg->directions[0]));
  PetscCall(HessianApply(cg->hessian, true, 1, cg->directions, cg->residuals));
  PetscCall(HessianSolve(cg, 1, patternTolerance));
  p->end = cg->end;
  PetscCall(CoordinatesExportLinear(c, cg->solutions[0], 1, given));
  return LayoutToUser(c->given->columnLayout, given, recovered);
}
