/* What follows a solve: posterior samples, and the resolution. All calls are collective. */
#pragma once

#include "driver/inversion.h"
#include "driver/stage.h"

/* A record of the checkpoint, which has only doubles. */
typedef struct {
  double seed, start, weight;
  double samples, probes; /* so far */
  double interceptSquares, traces, traceSquares;
} Tally;

typedef struct {
  Solver *solver;
  const PosteriorSettings *settings;
  Stage stage;
  double count; /* of the samples, and of the probes */
  Tally tally;
  PetscLayout layout; /* the user's, in which these sums are */
  double *squares, *diagonal;
  AbpgReason end;
} Posterior;

static inline bool PosteriorDraws(const PosteriorSettings *s) {
  return s->std || s->sampleFile || s->monitor || (s->count > 0 && !s->resolution);
}

static inline bool PosteriorRecovers(const PosteriorSettings *s) {
  return s->pattern || s->checkerboard || s->spike;
}

static inline bool PosteriorIsWanted(const PosteriorSettings *s) {
  return PosteriorDraws(s) || s->resolution || PosteriorRecovers(s);
}

/* Before the solve. */
PetscErrorCode PosteriorCheck(Abpg abpg, Vec x);
/* After it. `keeper` has the problem's identity for the checkpoint, and may be the solver. */
PetscErrorCode PosteriorSolve(Solver *solver, Solver *keeper);

/* From pattern.c. It stays NULL if none is asked for. */
PetscErrorCode PatternCreate(Abpg abpg, Vec like, Vec *pattern);

/* From samples.c and resolution.c. They go on from the tally. */
PetscErrorCode PosteriorSample(Posterior *p, Inversion *inversion);
PetscErrorCode PosteriorProbe(Posterior *p, Inversion *inversion);
PetscErrorCode PosteriorRecover(Posterior *p, Inversion *inversion, double *recovered);
