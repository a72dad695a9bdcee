/* Posterior samples x + H^-1 noise. Each is used as it comes, and only the sums are kept. */
#include "driver/posterior.h"
#include "io/growing_array.h"
#include "metric/hessian_noise.h"
#include "operator/vector.h"

typedef struct {
  Posterior *p;
  const Expansion *expansion;
  GrowingArray *file;    /* may be NULL */
  double *mean, *sample; /* in the user's order */
  double intercept[2];
  Vec shown;
} Sampler;

/* The export keeps x within its bounds. */
static PetscErrorCode Export(const Sampler *s, const double *own, double *x, double intercept[2]) {
  const Coordinates *c = &s->expansion->model->coordinates;
  const double *given = NULL;
  PetscCall(CoordinatesExport(c, own, &given, intercept));
  return LayoutToUser(c->given->columnLayout, given, x);
}

static PetscErrorCode Use(Sampler *s, double *step) {
  Posterior *p = s->p;
  const Model *model = s->expansion->model;
  const PosteriorSettings *settings = p->settings;
  double intercept[2];
  AddScaled(model->columns, s->expansion->point->x, 1, step, step);
  PenaltyClip(&model->penalty, step);
  PetscCall(Export(s, step, s->sample, intercept));
  for (PetscInt j = 0; j < p->layout->n; j++) p->squares[j] += PetscSqr(s->sample[j] - s->mean[j]);
  if (!isnan(intercept[0]))
    p->tally.interceptSquares += SquaredDistance(2, intercept, s->intercept);
  const PetscInt index = (PetscInt)(p->tally.start + p->tally.samples++);
  if (s->file) PetscCall(GrowingArrayAppend(s->file, s->sample));
  if (!settings->monitor) return PETSC_SUCCESS;
  PetscCall(WriteVec(s->sample, s->shown));
  return FaultShareCode(model->channel->comm,
                        settings->monitor(index, s->shown, settings->monitorContext),
                        "the sample monitor");
}

/* A full disk must not cost the errors. */
static PetscErrorCode Flush(const Sampler *s) {
  Abpg abpg = s->p->solver->abpg;
  Fault fault = {0};
  if (s->file) Attempt(&fault, GrowingArrayFlush(s->file));
  if (!fault.code) return PETSC_SUCCESS;
  abpg->writeFault = fault;
  abpg->status.writeFailure = abpg->writeFault.message;
  return PETSC_SUCCESS;
}

static PetscErrorCode OpenFile(Sampler *s) {
  Posterior *p = s->p;
  PetscCall(GrowingArrayOpen(s->file, (int64_t)p->tally.samples));
  if ((double)s->file->rows == p->tally.samples) return PETSC_SUCCESS;
  Warn(&p->solver->abpg->warnings, "%s lacks the checkpoint's samples, so all are drawn again",
       s->file->path);
  p->tally.samples = p->tally.interceptSquares = 0;
  FillReals(p->squares, 0, p->layout->n);
  return PETSC_SUCCESS;
}

PetscErrorCode PosteriorSample(Posterior *p, Inversion *inversion) {
  const Model *model = inversion->expansion.model;
  HessianSolver *cg = &inversion->cg;
  const double tolerance = InversionTolerance(inversion, p->settings->tolerance);
  SCRATCH(pool);
  VEC(shown);
  HessianNoise noise;
  GROWING_ARRAY(file) = {model->channel, p->settings->sampleFile, p->layout,
                         WidthOf(p->layout) == 2};
  if (p->settings->monitor) PetscCall(VecDuplicate(p->solver->x, &shown));
  Sampler s = {p, &inversion->expansion, file.path ? &file : NULL, .shown = shown};
  PetscCall(ModelScratch(model, &pool, p->layout->n, &s.mean));
  PetscCall(ModelScratch(model, &pool, p->layout->n, &s.sample));
  PetscCall(Export(&s, s.expansion->point->x, s.mean, s.intercept));
  PetscCall(HessianNoiseCreate(cg, (uint64_t)p->tally.seed, &noise));
  if (s.file) PetscCall(OpenFile(&s));
  while (p->tally.samples < p->count && !cg->end) {
    const int count = (int)fmin(p->count - p->tally.samples, cg->hessian->width);
    bool due = false;
    PetscCall(HessianNoiseDraw(&noise, (int64_t)(p->tally.start + p->tally.samples), count));
    PetscCall(HessianSolve(cg, count, tolerance));
    for (int k = 0; k < count && !cg->end; k++) PetscCall(Use(&s, cg->solutions[k]));
    PetscCall(StageShow(&p->stage, "sample", p->tally.samples, p->count));
    PetscCall(StageIsDue(&p->stage, &due));
    if (due) PetscCall(Flush(&s));
    if (due) PetscCall(StageSave(&p->stage));
  }
  p->end = cg->end;
  return Flush(&s);
}
