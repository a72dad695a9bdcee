/* What the sinograms show of each detector pixel. Its mean over the angles stands out from its
 * neighbours' by about its offset. A median finds that, and leaves the edges of a centred pipe
 * alone. */
#include "operator/imaging/pixels.h"
#include "operator/imaging/sinograms.h"
#include "operator/vector.h"

/* A wider median would take the object's own structure for stripes. */
enum { LEAST_REACH = 5, MOST_REACH = 40 };

/* A pixel is bad whose samples scatter about its neighbours' with so many times the usual variance.
 */
static const double badVariance = 6;

/* The median misses part of an offset on a slope, so the prior allows twice as much. */
static const double allowance = 2;

/* Reorders the values. */
static double Median(double *values, PetscInt count) {
  (void)PetscSortReal(count, values);
  return values[count / 2];
}

/* Over a window that stays centred, so that a monotone row is its own median. */
static double MedianNear(const double *row, PetscInt bins, PetscInt k, PetscInt reach) {
  double near[2 * MOST_REACH + 1];
  reach = PetscMin(reach, PetscMin(k, bins - 1 - k));
  CopyReals(near, row + k - reach, 2 * reach + 1);
  return Median(near, 2 * reach + 1);
}

static PetscInt Reach(const Pixels *pixels) {
  return PetscMin(PetscMax(pixels->bins / 100, LEAST_REACH), MOST_REACH);
}

static PetscErrorCode Average(Pixels *pixels, Channel *channel, const double *samples,
                              double *means) {
  PetscCall(PixelsSum(pixels, channel, NULL, samples, means));
  for (PetscInt k = 0; k < pixels->count; k++)
    means[k] = LeadingBits(means[k] / (double)pixels->angles);
  return PETSC_SUCCESS;
}

static void Fill(const Pixels *pixels, const double *b, double *filled) {
  CopyReals(filled, b, pixels->lines.count * pixels->bins);
  for (PetscInt k = 0; k < pixels->lines.count; k++, filled += pixels->bins) {
    if (!SinogramsFillLine(pixels->bins, filled)) FillReals(filled, 0, pixels->bins);
  }
}

/* The variance over the angles of a sample less its neighbours' mean, which is 1.5 of the noise's.
 * It is taken from the mean deviation, which an edge that passes hardly raises. */
static PetscErrorCode MeasureScatter(Pixels *pixels, Channel *channel, double *work,
                                     double *scatter) {
  const PetscInt bins = pixels->bins;
  for (double *line = work; line < work + (ptrdiff_t)pixels->lines.count * bins; line += bins) {
    double left = line[PetscMin(1, bins - 1)];
    for (PetscInt k = 0; k < bins; k++) {
      const double own = line[k];
      line[k] -= (left + (k + 1 < bins ? line[k + 1] : left)) / 2;
      left = own;
    }
  }
  PetscCall(Average(pixels, channel, work, scatter));
  PixelsSubtract(pixels, NULL, scatter, work);
  for (PetscInt i = 0; i < pixels->lines.count * bins; i++)
    work[i] = sqrt(M_PI / 2) * fabs(work[i]);
  PetscCall(Average(pixels, channel, work, scatter));
  Multiply(pixels->count, scatter, scatter, scatter);
  return PETSC_SUCCESS;
}

/* A bad pixel gives its neighbours a quarter of its scatter. Sets `bad` to NaN or 0. */
static double FindBad(const Pixels *pixels, const double *scatter, double *noise, double *bad) {
  const PetscInt bins = pixels->bins;
  double count = 0;
  for (PetscInt at = 0; at < pixels->count; at++) {
    const PetscInt k = at % bins;
    const double beside = k && k + 1 < bins ? fmax(scatter[at - 1], scatter[at + 1]) : INFINITY;
    const double usual = MedianNear(scatter + at - k, bins, k, Reach(pixels));
    const bool is = scatter[at] > badVariance * usual && scatter[at] > 0.8 * beside && usual > 0;
    const PetscInt firstLine = (pixels->window.span.first + at) / bins * pixels->angles;
    noise[at] = usual / 1.5;
    bad[at] = is ? NAN : 0;
    count += is && firstLine >= pixels->lines.first;
  }
  return count;
}

/* The variance of a row's broad offsets, over the noise's. It comes from fourth differences between
 * groups of a hundredth of the bins. These are 0 for a cubic, and for offsets of variance v their
 * squares have the median 0.455 x 70 v times the group's size. */
static double BroadVariance(const Pixels *pixels, const double *profile, const double *noise,
                            double *work) {
  const double binomial[] = {1, -4, 6, -4, 1};
  const PetscInt group = PetscMax(pixels->bins / 100, 1);
  const PetscInt count = pixels->bins - 5 * group + 1;
  CopyReals(work, noise, pixels->bins);
  const double usualNoise = Median(work, pixels->bins);
  if (count < 1 || !(usualNoise > 0)) return 0;
  for (PetscInt k = 0; k < count; k++) {
    double difference = 0;
    for (PetscInt j = 0; j < 5 * group; j++) difference += binomial[j / group] * profile[k + j];
    work[k] = difference * difference;
  }
  const double variance = Median(work, count) / (0.455 * 70 * (double)group);
  return fmax(variance / usualNoise - 1 / (double)pixels->angles, 0); /* less the mean's noise */
}

/* For one row. Overwrites the profile. */
static void FindOffsets(const Pixels *pixels, bool broad, double *profile, const double *noise,
                        double *offsets, double *variances) {
  const PetscInt bins = pixels->bins;
  const double shared = broad ? BroadVariance(pixels, profile, noise, variances) : 0;
  for (PetscInt k = 0; k < bins; k++)
    offsets[k] = profile[k] - MedianNear(profile, bins, k, Reach(pixels));
  /* Where stripes are everywhere, a pixel that happens to be the median has one too. */
  Multiply(bins, offsets, offsets, profile);
  for (PetscInt k = 0; k < bins; k++) {
    const double own = profile[k] + MedianNear(profile, bins, k, MOST_REACH);
    variances[k] = allowance * allowance * (shared + (own > 0 ? own / noise[k] : 0));
  }
}

PetscErrorCode PixelsFindStripes(Pixels *pixels, Channel *channel, bool broad, double *b,
                                 double *offsets, double *variances, double *badPixels) {
  const PetscInt bins = pixels->bins;
  SCRATCH(pool);
  double *work = NULL;
  double *profile = NULL;
  double *noise = NULL;
  PetscCall(PoolNewAll(channel->comm, &pool, pixels->lines.count * bins, &work));
  PetscCall(PoolNewAll(channel->comm, &pool, pixels->count, &profile));
  PetscCall(PoolNewAll(channel->comm, &pool, pixels->count, &noise));
  Fill(pixels, b, work);
  PetscCall(MeasureScatter(pixels, channel, work, variances));
  *badPixels = FindBad(pixels, variances, noise, profile);
  PetscCall(ChannelSum(channel, badPixels, 1));
  PixelsSubtract(pixels, NULL, profile, b);
  Fill(pixels, b, work);
  PetscCall(Average(pixels, channel, work, profile));
  for (PetscInt at = 0; at < pixels->count; at += bins)
    FindOffsets(pixels, broad, profile + at, noise + at, offsets + at, variances + at);
  return PETSC_SUCCESS;
}
