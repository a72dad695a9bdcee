/* A ray and its opposite share their line smoothly, so that the ends of an arc or of the detector
 * leave no edge to be filtered. That serves a short scan as Parker's weights do (1982), and a
 * detector that is set to one side as Wang's do (2002). */
#include "operator/imaging/coverage.h"

#include "base/simd.h"
#include "operator/vector.h"

static const double turn = 2 * M_PI, sameAngle = 1e-5;

/* A gap of so many usual steps is outside the scan. */
static const double widestGap = 2.5;

typedef struct {
  double angle;
  int64_t view;
} Placed;

static double Turned(double angle) {
  return angle - turn * floor(angle / turn);
}

PetscErrorCode CoverageCreate(const Projector *p, Pool *pool, Coverage *c) {
  MPI_Comm comm = p->base.channel.comm;
  const int64_t count = p->angles;
  Placed *order = NULL;
  double *gaps = NULL; /* after each view in that order */
  *c = (Coverage){p->fan, .arc = turn};
  PetscCall(PoolNewAll(comm, pool, count, &c->angles));
  PetscCall(PoolNewAll(comm, pool, count, &c->steps));
  PetscCall(PoolNewAll(comm, pool, count, &order));
  PetscCall(PoolNewAll(comm, pool, count, &gaps));
  for (int64_t a = 0; a < count; a++)
    order[a] = (Placed){c->angles[a] = Turned(atan2(p->sines[a], p->cosines[a])), a};
  qsort(order, (size_t)count, sizeof *order, ByFirstReal);
  int64_t widest = 0;
  size_t distinct = 0;
  for (int64_t k = 0; k < count; k++) {
    gaps[k] = order[(k + 1) % count].angle - order[k].angle + (k + 1 == count ? turn : 0);
    if (gaps[k] > gaps[widest]) widest = k;
    if (gaps[k] > sameAngle) c->steps[distinct++] = gaps[k];
  }
  qsort(c->steps, distinct, sizeof *c->steps, ByFirstReal);
  const double usual = c->steps[(distinct - 1) / 2];
  /* Random angles leave gaps of about log(count) steps. */
  if (gaps[widest] > usual * widestGap &&
      gaps[widest] > fmin(5 * usual * log((double)count), turn / 8)) {
    c->first = order[(widest + 1) % count].angle - usual / 2;
    c->arc = turn - gaps[widest] + usual;
    gaps[widest] = usual;
  }
  for (int64_t k = 0; k < count; k++)
    c->steps[order[k].view] = (gaps[k] + gaps[(k + count - 1) % count]) / 2;
  return PETSC_SUCCESS;
}

/* From 0 at the ends of an interval to 1 at `width` inside it. */
static double Taper(double place, double length, double width) {
  return PetscSqr(sin(M_PI / 2 * Clip(fmin(place, length - place) / width, 0, 1)));
}

static double Trust(const Coverage *c, double angle, double bin) {
  const double bins = c->fan.bins;
  const double overlap = fmin(c->fan.center + 0.5, bins - 0.5 - c->fan.center);
  return (c->arc < turn ? Taper(Turned(angle - c->first), c->arc, M_PI / 9) : 1) *
         Taper(bin + 0.5, bins, Clip(2 * overlap, 1, fmax(bins / 8, 1)));
}

void CoverageWeigh(const Coverage *c, int64_t view, double *shares) {
  const Fan fan = c->fan;
  for (int k = 0; k < fan.bins; k++) {
    const double opposite = M_PI - 2 * atan((k - fan.center) * fan.divergence / fan.scale);
    const double own = Trust(c, c->angles[view], k);
    const double other = Trust(c, c->angles[view] + opposite, 2 * fan.center - k);
    shares[k] = c->steps[view] * (other > 0 ? own / (own + other) : 1);
  }
}
