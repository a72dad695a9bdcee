/* The axis of rotation, from the mean sinogram of the detector's rows. In a parallel beam the
 * centroid of an object that stays in view runs on a sine about the axis. In any beam, rays
 * agree best at the axis with those that cross the object the opposite way. The first is the more
 * precise, but a background that is not level misleads it. */
#include "base/simd.h"
#include "operator/imaging/sinograms.h"
#include "operator/operator.h"
#include "operator/vector.h"

#include <abpg.h>

/* The object is in view if its mass changes by less than this with the angle, and the detector's
 * ends see less than this of the greatest absorption. */
static const double inView = 0.05;

/* In bins. */
static const double agreement = 1.5;

enum { MOST_COMPARED = 64, COARSE_BINS = 256 };

typedef struct {
  double degrees; /* from 0 to 360 */
  const double *line;
} View;

typedef struct {
  int count, bins;
  View *views;  /* by angle */
  double step;  /* the usual one between them */
  double slope; /* of a bin's ray, for each bin from the centre */
  int compared;
  const View *chosen[MOST_COMPARED];
} Sinogram;

static double Turned(double degrees) {
  return degrees - 360 * floor(degrees / 360);
}

/* Turns sums into means, and draws a line over the bins without data. False if there is none. */
static bool Complete(int bins, const double *counts, double *line) {
  for (int k = 0; k < bins; k++) line[k] = counts[k] > 0 ? line[k] / counts[k] : NAN;
  return SinogramsFillLine(bins, line);
}

static double Determinant(const double a[3], const double b[3], const double c[3]) {
  return a[0] * (b[1] * c[2] - b[2] * c[1]) - a[1] * (b[0] * c[2] - b[2] * c[0]) +
         a[2] * (b[0] * c[1] - b[1] * c[0]);
}

/* The constant of the least-squares fit by 1, cos and sin; NaN where that does not apply. The air's
 * level, a line between the detector's ends, is taken off first. */
static double FitCentroids(const Sinogram *s) {
  const int end = s->bins / 64 + 1;
  double normal[3][3] = {{0}};
  double right[3] = {0};
  double squares = 0;
  double total = 0;
  double air = 0;
  double peak = 0;
  for (const View *v = s->views; v < s->views + s->count; v++) {
    const double levels[2] = {Sum(end, v->line) / end, Sum(end, v->line + s->bins - end) / end};
    const double basis[3] = {1, cos(v->degrees * M_PI / 180), sin(v->degrees * M_PI / 180)};
    double mass = 0;
    double moment = 0;
    for (int k = 0; k < s->bins; k++) {
      const double value = v->line[k] - levels[0] -
                           (levels[1] - levels[0]) * (k - (end - 1) / 2.0) / (s->bins - end);
      mass += value;
      moment += k * value;
    }
    total += mass;
    squares += mass * mass;
    air += fabs(levels[0]) + fabs(levels[1]);
    peak += LargestMagnitude(s->bins, v->line);
    for (int i = 0; i < 3; i++) {
      right[i] += basis[i] * moment / mass;
      AddScaled(3, normal[i], basis[i], basis, normal[i]);
    }
  }
  const double whole = Determinant(normal[0], normal[1], normal[2]);
  /* The determinant is that small below about 70 degrees of rotation. */
  const bool applies = s->slope == 0 && air <= inView * peak && whole > 1e-4 * pow(s->count, 3) &&
                       squares * s->count <= (1 + inView * inView) * total * total;
  return applies ? Determinant(right, normal[1], normal[2]) / whole : NAN;
}

/* The ray at any angle, from the views on both sides, or a little beyond the last two; else NaN. */
static double RayAt(const Sinogram *s, double degrees, int bin) {
  int next = 0;
  degrees = Turned(degrees);
  for (int count = s->count; count > 0; count /= 2) {
    if (next + count / 2 < s->count && s->views[next + count / 2].degrees <= degrees)
      next += (count + 1) / 2;
  }
  for (int k = 0; k < 3; k++) {
    const int from = next - 1 + (int[]){0, -1, 1}[k] + 2 * s->count;
    const View *a = &s->views[from % s->count];
    const View *b = &s->views[(from + 1) % s->count];
    const double width = Turned(b->degrees - a->degrees);
    const double place = (Turned(degrees - a->degrees + 180) - 180) / width;
    if (width <= 2.5 * s->step && fabs(place - 0.5) <= 2)
      return a->line[bin] + place * (b->line[bin] - a->line[bin]);
  }
  return NAN;
}

static double Opposite(const Sinogram *s, const View *view, double fromCenter) {
  return view->degrees + 180 - 360 / M_PI * atan(fromCenter * s->slope);
}

/* The opposite rays' squared differences over their variance, for the axis at half of `twice`. */
static double Mismatch(const Sinogram *s, int twice, int stride) {
  double count = 0;
  double sum = 0;
  double squares = 0;
  double differences = 0;
  for (int v = 0; v < s->compared; v++) {
    for (int k = PetscMax(0, twice - s->bins + 1); k <= PetscMin(twice, s->bins - 1); k += stride) {
      const double own = s->chosen[v]->line[k];
      const double other = RayAt(s, Opposite(s, s->chosen[v], k - twice / 2.0), twice - k);
      if (isnan(other)) continue;
      count += 2;
      sum += own + other;
      squares += own * own + other * other;
      differences += (own - other) * (own - other);
    }
  }
  const double variance = squares - sum * sum / count;
  return variance > 1e-10 * squares ? differences / variance : INFINITY;
}

static int BestMatch(const Sinogram *s, int from, int to, int stride) {
  double least = INFINITY;
  int best = -1;
  for (int twice = from; twice <= to; twice += stride) {
    const double mismatch = Mismatch(s, twice, stride);
    if (mismatch < least) best = twice;
    least = fmin(least, mismatch);
  }
  return best;
}

/* The axis is looked for in the middle nine tenths of the detector. */
static double MatchOpposites(Sinogram *s) {
  const int stride = s->bins / COARSE_BINS + 1;
  int opposed = 0;
  for (int pass = 0, seen = 0; pass < 2; pass++) {
    for (const View *v = s->views; v < s->views + s->count; v++) {
      bool has = false;
      for (int side = -1; side <= 1; side++)
        has |= !isnan(RayAt(s, Opposite(s, v, side * s->bins / 4.0), 0));
      if (has && !pass) opposed++;
      if (has && pass && seen++ % (opposed / MOST_COMPARED + 1) == 0) s->chosen[s->compared++] = v;
    }
  }
  const int coarse = BestMatch(s, s->bins / 10, 2 * s->bins - 2 - s->bins / 10, stride);
  const int best = coarse < 0 ? coarse : BestMatch(s, coarse - 2 * stride, coarse + 2 * stride, 1);
  if (best < 0) return NAN;
  const double around[3] = {Mismatch(s, best - 1, 1), Mismatch(s, best, 1),
                            Mismatch(s, best + 1, 1)};
  const double vertex = (around[0] - around[2]) / (2 * (around[0] - 2 * around[1] + around[2]));
  /* Unrelated rays have a mismatch of 1. */
  return around[1] < 0.5 ? (best + (fabs(vertex) <= 1 ? vertex : 0)) / 2 : NAN;
}

static void Locate(Sinogram *s, PetscInt angles, double *degrees, const double *counts,
                   double *sums, double estimates[2]) {
  for (PetscInt a = 0; a < angles; a++) {
    double *line = sums + (size_t)a * (size_t)s->bins;
    if (isfinite(degrees[a]) && Complete(s->bins, counts + (size_t)a * (size_t)s->bins, line))
      s->views[s->count++] = (View){Turned(degrees[a]), line};
  }
  if (s->count < 3 || s->bins < 4) return;
  qsort(s->views, (size_t)s->count, sizeof *s->views, ByFirstReal);
  int distinct = 1;
  for (int k = 1; k < s->count; k++) {
    degrees[distinct - 1] = s->views[k].degrees - s->views[distinct - 1].degrees;
    if (degrees[distinct - 1] > 1e-3) s->views[distinct++] = s->views[k];
  }
  s->count = distinct;
  if (distinct < 3) return;
  qsort(degrees, (size_t)distinct - 1, sizeof *degrees, ByFirstReal);
  s->step = fmin(degrees[(distinct - 1) / 2], 10);
  estimates[0] = FitCentroids(s);
  estimates[1] = MatchOpposites(s);
}

/* Opposite rays of a cone meet only near the source's height. */
static PetscErrorCode AddRows(Vec b, Vec weights, const AbpgBeam *beam, PetscInt plane,
                              double *sums) {
  const double nearest = Clip(beam->centerRow, 0, (double)beam->rows - 1);
  const double *values = NULL;
  const double *used = NULL;
  PetscLayout layout = NULL;
  PetscInt given = 0;
  PetscCall(VecGetLayout(b, &layout));
  PetscCall(VecGetLocalSize(weights ? weights : b, &given));
  RequireHere(given == layout->n, "the weights do not have the layout of b");
  PetscCall(VecGetArrayRead(b, &values));
  if (weights) PetscCall(VecGetArrayRead(weights, &used));
  for (PetscInt k = 0; k < layout->n; k++) {
    const PetscInt row = (layout->rstart + k) / plane;
    const PetscInt at = (layout->rstart + k) % plane;
    const bool far =
        beam->sourceDistance > 0 && fabs((double)row - nearest) > 1 + (double)beam->bins / 100;
    if (far || (used && !(used[k] > 0)) || !isfinite(values[k])) continue;
    sums[at] += values[k];
    sums[(size_t)plane + (size_t)at]++;
  }
  if (weights) PetscCall(VecRestoreArrayRead(weights, &used));
  return VecRestoreArrayRead(b, &values);
}

PetscErrorCode AbpgCompareCenters(Vec b, Vec weights, Vec degrees, AbpgBeam *beam,
                                  PetscReal estimates[2], PetscBool *disagree) {
  MPI_Comm comm = PetscObjectComm((PetscObject)b);
  SCRATCH(pool);
  Sinogram sinogram = {.bins = (int)beam->bins};
  PetscInt angles = 0;
  PetscInt size = 0;
  double *sums = NULL;
  double *all = NULL;
  int rank = 0;
  estimates[0] = estimates[1] = NAN;
  PetscCall(VecGetSize(degrees, &angles));
  PetscCall(VecGetSize(b, &size));
  Require(comm,
          beam->bins > 0 && beam->rows > 0 && size > 0 &&
              (double)size == (double)beam->rows * (double)angles * (double)beam->bins,
          "b is not the beam's rows x angles x bins");
  const PetscInt plane = angles * beam->bins;
  if (beam->sourceDistance > 0)
    sinogram.slope = beam->binWidth / (beam->sourceDistance + beam->detectorDistance);
  PetscCall(GatherVec(degrees, &pool, &all));
  PetscCall(PoolNewAll(comm, &pool, 2 * (size_t)plane, &sums));
  PetscCall(PoolNewAll(comm, &pool, angles, &sinogram.views));
  Together(comm, AddRows(b, weights, beam, plane, sums));
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  for (double *part = sums; part <= sums + plane; part += plane)
    PetscCallMPI(
        MPI_Reduce(rank ? part : MPI_IN_PLACE, part, (int)plane, MPI_DOUBLE, MPI_SUM, 0, comm));
  if (!rank && isfinite(sinogram.slope))
    Locate(&sinogram, angles, all, sums + plane, sums, estimates);
  PetscCallMPI(MPI_Bcast(estimates, 2, MPI_DOUBLE, 0, comm));
  *disagree = fabs(estimates[0] - estimates[1]) > agreement ? PETSC_TRUE : PETSC_FALSE;
  const double center = estimates[*disagree || isnan(estimates[0])];
  Require(comm, isfinite(center),
          "the data do not show the axis of rotation: that needs opposite views that match, or an "
          "object that stays within a parallel beam; give -center BIN");
  beam->center = center;
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgFindCenter(Vec b, Vec weights, Vec degrees, AbpgBeam *beam) {
  return AbpgCompareCenters(b, weights, degrees, beam, (PetscReal[2]){0},
                            &(PetscBool){PETSC_FALSE});
}
