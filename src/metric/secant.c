/* The quasi-Newton metric's memory. */
#include "metric/secant.h"

#include "base/simd.h"
#include "objective/memory.h"
#include "operator/cost.h"
#include "operator/vector.h"

/* These keep H's eigenvalues bounded. A pair whose s and y are this near to orthogonal has lost
 * half its digits, and so has a diagonal that is off by that factor. */
static const double leastCosine = 1e-7;
static const double mostGamma = 1e8;

/* One pair lowers an entry of the diagonal by no more than this. */
static const double leastFactor = 0.1;

/* A volume that barely fits gets fewer pairs. The solver has yet to touch a few of its vectors. */
static PetscErrorCode LimitByMemory(const Model *model, int *pairs) {
  const double vector = sizeof(double) * (double)model->columns;
  const double untouched = VectorsBytes(model, untouchedVectors) + model->verdictBytes;
  double share = 1;
  PetscCall(MemoryShareThatFits(model->channel->comm, untouched, 2 * *pairs * vector, &share));
  *pairs = (int)fmax(floor(share * *pairs), 1);
  return PETSC_SUCCESS;
}

/* The pairs are one block, so that those that stay unused are never made resident. */
static PetscErrorCode SetUp(Metric *metric, const Point *point) {
  Secant *secant = (Secant *)metric;
  const Model *model = metric->model;
  const double columns = (double)model->op->columnLayout->N;
  const size_t stride = ((size_t)model->columns + 7) / 8 * 8;
  double entries = model->op->entries;
  double *pairs = NULL;
  PetscCall(ChannelSum(model->channel, &entries, 1));
  const int usual = PairsFor(entries / columns, columns, model->analytic);
  secant->capacity = columns <= 4096 ? MOST_PAIRS : PetscMax(usual, 4);
  secant->mostRounds = secant->capacity == MOST_PAIRS ? 12 : 5;
  PetscCall(LimitByMemory(model, &secant->capacity));
  secant->mostPairs =
      PetscMin(secant->capacity, PairsFor(entries / columns / fmax(model->op->traits.speedup, 1),
                                          columns, model->analytic));
  secant->memory.gamma = 1;
  PetscCall(ModelNew(model, 2 * stride * (size_t)secant->capacity, &pairs));
  for (int k = 0; k < secant->capacity; k++, pairs += 2 * stride) {
    secant->s[k] = pairs;
    secant->y[k] = pairs + stride;
  }
  secant->slope = metric->step;
  if (PenaltyHasKinks(&model->penalty)) PetscCall(ModelNew(model, model->columns, &secant->slope));
  if (model->penalty.blocks.starts) PetscCall(ModelNew(model, model->columns, &secant->radial));
  if (model->custom->smooth) PetscCall(ModelNew(model, model->columns, &secant->shape));
  if (secant->shape) FillReals(secant->shape, 1, model->columns);
  PetscCall(ModelNew(model, model->penalty.longest, &secant->h));
  for (int k = 0; k < COUNT(secant->work); k++)
    PetscCall(ModelNew(model, model->penalty.longest + BATCH, &secant->work[k]));
  if (metric->curvature->diagonal && CurvatureIsConstant(model)) return PETSC_SUCCESS;
  return CurvatureMeasure(model, point, metric->curvature);
}

static void DropOldest(Secant *secant) {
  SecantMemory *memory = &secant->memory;
  const int last = (int)--memory->count;
  double *s = secant->s[0];
  double *y = secant->y[0];
  for (int i = 0; i < last; i++) {
    secant->s[i] = secant->s[i + 1];
    secant->y[i] = secant->y[i + 1];
    CopyReals(memory->sy[i], memory->sy[i + 1] + 1, i + 1);
  }
  secant->s[last] = s;
  secant->y[last] = y;
}

typedef struct {
  Secant *secant;
  const Point *point;
  const double *d;
  double t;
  double sy, ydy;
} Move;

static void KeepGradient(void *context, const Chunk *part) {
  const Move *move = context;
  double *y = move->secant->y[(int)move->secant->memory.count - 1];
  CopyReals(y + part->at, move->point->coupled + part->at, part->count);
}

/* y holds the old gradient on entry. An entry counts in y^T D^-1 y as far as it is free to move. */
VECTORISED static void RecordPair(Move *move, const Chunk *part) {
  const int newest = (int)move->secant->memory.count - 1;
  const PetscInt count = part->count;
  const double t = move->t;
  const double *d = move->d + part->at;
  const double *gradient = move->point->coupled + part->at;
  const double *slope = move->secant->slope + part->at;
  double *s = move->secant->s[newest] + part->at;
  double *y = move->secant->y[newest] + part->at;
  double sy = 0;
  double ydy = 0;
#pragma omp simd reduction(+ : sy, ydy)
  for (PetscInt j = 0; j < count; j++) {
    s[j] = t * d[j];
    y[j] = gradient[j] - y[j];
    sy += s[j] * y[j];
    ydy += y[j] * slope[j] * y[j];
  }
  move->sy += sy;
  move->ydy += ydy;
}

static void RecordAndBegin(void *context, const Chunk *part) {
  Move *move = context;
  RecordPair(move, part);
  SecantFirstRound(move->secant, move->point, part, move->secant->work[4]);
}

PetscErrorCode SecantMove(Secant *secant, Ray *ray, double t, double rayleigh, Point *point,
                          double sums[SECANT_SUMS], int *count) {
  SecantMemory *memory = &secant->memory;
  Move move = {secant, point, ray->d, t};
  while ((int)memory->count >= secant->mostPairs) DropOldest(secant);
  memory->count++;
  secant->earlierGamma = memory->gamma;
  if (rayleigh > 0 && !secant->shape)
    memory->gamma = Clip(memory->gamma * rayleigh, 1 / mostGamma, mostGamma);
  secant->sums = (SecantSums){0};
  sums[1] = t * t * secant->squares;
  PetscCall(RayMoveAndVisit(ray, t, point, (Visitor){KeepGradient, RecordAndBegin, &move}));
  sums[0] = move.sy;
  sums[2] = move.ydy;
  *count = 3 + SecantPack(secant, true, sums + 3);
  return PETSC_SUCCESS;
}

/* A function that is known only by its gradient has no diagonal to measure, and each trial costs a
 * call. So D follows the diagonal of its own BFGS update, scaled so that unit steps do not
 * overshoot (Gilbert and Lemarechal, 1989). */
static void LearnDiagonal(Secant *secant, double sy, double sds, double ydy) {
  const int newest = (int)secant->memory.count - 1;
  const double *s = secant->s[newest];
  const double *y = secant->y[newest];
  if (!(sds > 0 && ydy > 0)) return;
  for (PetscInt j = 0; j < secant->base.model->columns; j++) {
    const double free = secant->slope[j];
    const double factor = free > 0 ? 1 - s[j] * s[j] / (free * sds) + y[j] * y[j] * free / ydy : 1;
    secant->shape[j] =
        Clip(secant->shape[j] * Larger(factor, leastFactor), 1 / mostGamma, mostGamma);
  }
  secant->memory.gamma = Clip(secant->memory.gamma * ydy / sy, 1 / mostGamma, mostGamma);
  secant->prepared = false;
}

/* A pair that is dropped again takes the first round with it. */
void SecantAbsorb(Secant *secant, const double sums[SECANT_SUMS]) {
  SecantMemory *memory = &secant->memory;
  const int newest = (int)memory->count - 1;
  const double sy = sums[0];
  secant->prepared = sy > leastCosine * sqrt(sums[1]) * sqrt(sums[2]) && isfinite(sy);
  if (secant->prepared) {
    memory->sy[newest][newest] = sy;
    SecantUnpack(secant, true, sums + 3);
    if (secant->shape) LearnDiagonal(secant, sy, sums[1], sums[2]);
  } else {
    memory->count--;
    memory->gamma = secant->earlierGamma;
  }
}

void SecantForget(Secant *secant) {
  secant->memory = (SecantMemory){.gamma = 1};
  secant->prepared = false;
}

const Kernel secantKernel = {
    .name = "quasi-Newton", .size = sizeof(Secant), .solve = SecantSolve, .setUp = SetUp};
