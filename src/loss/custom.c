/* A user's row loss, known by its values and slopes. */
#include "loss/loss.h"
#include "operator/vector.h"

enum { CHUNK = 256 };

typedef struct {
  PetscInt count;
  double values[CHUNK], slopes[CHUNK];
} Sample;

/* Samples the chunk of rows that begins at `at`; z holds that chunk alone. */
static void Evaluate(const Rows *rows, PetscInt at, const double *z, Sample *sample) {
  Custom *custom = rows->custom;
  *sample = (Sample){.count = PetscMin(CHUNK, rows->count - at)};
  CustomNote(custom, custom->loss(sample->count, rows->first + at, z, rows->b + at, sample->values,
                                  sample->slopes, custom->lossContext));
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

/* A secant towards the datum, which a robust loss's flat tails do not make 0. */
static void Curvature(const Rows *rows, double meanLoss, double *h) {
  for (PetscInt at = 0; at < rows->count; at += CHUNK) {
    Sample here;
    Sample there;
    double z[CHUNK];
    Evaluate(rows, at, rows->z + at, &here);
    for (PetscInt i = 0; i < here.count; i++) {
      const double from = rows->z[at + i];
      const double to = rows->b[at + i];
      z[i] = fabs(to - from) > 1e-6 * fabs(from) ? to : from + 1e-6 * (from != 0 ? from : 1);
    }
    Evaluate(rows, at, z, &there);
    for (PetscInt i = 0; i < here.count; i++) {
      const double secant = fabs((there.slopes[i] - here.slopes[i]) / (z[i] - rows->z[at + i]));
      h[at + i] = isfinite(secant) ? secant : 0;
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

const Loss customLoss = {.name = "custom",
                         .formula = "loss(Ax, b)",
                         .takesBackground = true,
                         .value = Value,
                         .slope = Slope,
                         .curvature = Curvature,
                         .along = Along};
