/* A user's function on rows: one known by its values and slopes, and one by its values and prox. */
#include "function/function.h"
#include "operator/vector.h"

enum { CHUNK = 256, MOST_ROUNDS = 16 };

/* Of a secant's length: the least beside z, and its change in a round. */
static const double shortest = 1e-6, growth = 16;

typedef struct {
  PetscInt count;
  double values[CHUNK], slopes[CHUNK];
} Sample;

/* Samples the chunk of rows that begins at `at`; z holds that chunk alone. */
static void Evaluate(const Rows *rows, PetscInt at, const double *z, Sample *sample) {
  const Callbacks *own = rows->parameters.callbacks;
  *sample = (Sample){.count = PetscMin(CHUNK, rows->count - at)};
  CustomNote(own->owner, own->loss(sample->count, rows->first + at, z, rows->b + at, sample->values,
                                   sample->slopes, own->context));
  for (PetscInt i = 0; i < sample->count; i++) {
    const double weight = rows->weight[at + i];
    sample->values[i] = weight > 0 ? weight * sample->values[i] : 0;
    sample->slopes[i] = weight > 0 ? weight * sample->slopes[i] : 0;
  }
}

static double Value(const Rows *rows) {
  double sum = 0;
  for (PetscInt at = 0; at < rows->count; at += CHUNK) {
    Sample here;
    Evaluate(rows, at, rows->z + at, &here);
    sum += Sum(here.count, here.values);
  }
  return sum;
}

static void Slope(const Rows *rows, double *u) {
  for (PetscInt at = 0; at < rows->count; at += CHUNK) {
    Sample here;
    Evaluate(rows, at, rows->z + at, &here);
    CopyReals(u + at, here.slopes, here.count);
  }
}

/* A row's search for the distance over which its slope changes by about its own size. */
typedef struct {
  double distance, near, far; /* the last two bracket it */
  bool found;
} Bracket;

static void Narrow(Bracket *bracket, double z, double slope, double change) {
  const double distance = bracket->distance;
  const bool tooFar = !(change <= 2 * fabs(slope));
  bracket->found = tooFar ? isfinite(change) && (slope == 0 || distance <= shortest * fabs(z))
                          : change >= fabs(slope) / 4;
  if (bracket->found) return;
  *(tooFar ? &bracket->far : &bracket->near) = distance;
  bracket->distance = bracket->near == 0    ? distance / growth
                      : isinf(bracket->far) ? distance * growth
                                            : sqrt(bracket->near * bracket->far);
}

/* A secant downhill over that distance, which for a robust loss is the one to the datum. A robust
 * loss's flat tails do not make it 0, and an exponential's steep end does not make it huge. */
static void Curvature(const Rows *rows, double meanLoss, double *h) {
  for (PetscInt at = 0; at < rows->count; at += CHUNK) {
    const double *from = rows->z + at;
    Sample here;
    Sample there;
    Bracket brackets[CHUNK];
    double z[CHUNK];
    Evaluate(rows, at, from, &here);
    for (PetscInt i = 0; i < here.count; i++) {
      const double distance = fmax(fabs(rows->b[at + i] - from[i]), shortest * fabs(from[i]));
      brackets[i] = (Bracket){distance > 0 ? distance : shortest, 0, INFINITY};
    }
    bool searching = true;
    for (int round = 0; searching && round < MOST_ROUNDS; round++) {
      for (PetscInt i = 0; i < here.count; i++)
        z[i] = from[i] - copysign(brackets[i].distance, here.slopes[i]);
      Evaluate(rows, at, z, &there);
      searching = false;
      for (PetscInt i = 0; i < here.count; i++) {
        const double change =
            isfinite(there.values[i]) ? fabs(there.slopes[i] - here.slopes[i]) : INFINITY;
        h[at + i] = isfinite(change) ? change / brackets[i].distance : 0;
        Narrow(&brackets[i], from[i], here.slopes[i], change);
        searching |= !brackets[i].found;
      }
    }
  }
}

static void Along(const Rows *rows, const double *w, double t, Remainder *remainder) {
  for (PetscInt at = 0; at < rows->count; at += CHUNK) {
    Sample here;
    Sample there;
    double z[CHUNK];
    Evaluate(rows, at, rows->z + at, &here);
    AddScaled(here.count, rows->z + at, t, w + at, z);
    Evaluate(rows, at, z, &there);
    for (PetscInt i = 0; i < here.count; i++) {
      remainder->smooth += RemainderBetween(here.values[i], here.slopes[i], there.values[i],
                                            there.slopes[i], t * w[at + i]);
      remainder->smoothSlope += (there.slopes[i] - here.slopes[i]) * w[at + i];
    }
  }
}

const FunctionKind customFunction = {.name = "custom",
                                     .formula = "loss(Ax, b)",
                                     .takesBackground = true,
                                     .value = Value,
                                     .slope = Slope,
                                     .curvature = Curvature,
                                     .along = Along};

static Derivatives ValueAt(const Rows *rows, PetscInt i, double v) {
  const Callbacks *own = rows->parameters.callbacks;
  double value = 0;
  CustomNote(own->owner, own->value(1, rows->first + i, &v, &value, own->context));
  return (Derivatives){value};
}

static double ProxAt(const Rows *rows, PetscInt i, double v) {
  const Callbacks *own = rows->parameters.callbacks;
  double y = v;
  CustomNote(own->owner, own->prox(1, rows->first + i, &rows->smoothing, &y, own->context));
  return y;
}

const FunctionKind customProxFunction = {.name = "custom",
                                         .formula = "h(Ax - b)",
                                         .convex = true,
                                         .ofResidual = true,
                                         .nonsmooth = true,
                                         .at = ValueAt,
                                         .prox = ProxAt};
