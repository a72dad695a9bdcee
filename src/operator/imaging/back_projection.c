/* Filtered back-projection, in the form of Feldkamp, Davis and Kress (1984), of which the fan and
 * the parallel beam are cases. The filter is Shepp and Logan's. The projector's transpose would
 * not do: it has other weights in a fan, and leaves a moire at 45 degrees. */
#include "base/simd.h"
#include "operator/imaging/coverage.h"
#include "operator/imaging/sinograms.h"
#include "operator/vector.h"

/* The slices of a slab share each view's geometry, and in a cone its filtered rows. */
enum { SLAB = 16 };

typedef struct {
  const Projector *p;
  Coverage coverage;
  const double *data; /* the window's */
  Span shadow;        /* the bins that the image can fall on, also beyond the detector */
  int margin;         /* by which a line is extended on each side */
  double *kernel;     /* by the distance between a bin and a place of the shadow */
  double *shares, *line;
  float *filtered; /* rows of the shadow's length, with a row of zeros on each side */
} BackProjection;

/* A blank view is replaced by one beside it. NULL if the whole row is blank. */
static const double *NearestLine(const BackProjection *f, PetscInt row, int64_t view) {
  const Projector *p = f->p;
  const double *first = f->data + (row * p->angles * p->fan.bins - p->window.span.first);
  for (int64_t k = 0; k < 2 * p->angles; k++) {
    const int64_t other = view + (k % 2 ? -(k + 1) / 2 : k / 2);
    if (other >= 0 && other < p->angles && !isnan(first[other * p->fan.bins]))
      return first + other * p->fan.bins;
  }
  return NULL;
}

/* A line that is cut off fades out beyond the detector, or the image would get a bright rim. */
static void Filter(const BackProjection *f, PetscInt row, int64_t view, float *out) {
  const Projector *p = f->p;
  const int bins = p->fan.bins;
  const double perBin = p->fan.divergence / p->fan.scale;
  const double rise = p->cone ? ((double)row - p->beam.centerRow) * perBin : 0;
  const double *data = NearestLine(f, row, view);
  FillReals(f->line, 0, f->shadow.count);
  for (int k = -f->margin; data && k < bins + f->margin; k++) {
    const int own = PetscMin(PetscMax(k, 0), bins - 1);
    const double slope = (own - p->fan.center) * perBin;
    const double fade = k == own ? 1 : PetscSqr(cos(M_PI / 2 * (k - own) / (f->margin + 1)));
    AddScaled(f->shadow.count, f->line,
              fade * data[own] * f->shares[own] / sqrt(1 + slope * slope + rise * rise),
              f->kernel + (bins + f->margin - 1 - k), f->line);
  }
  for (PetscInt k = 0; k < f->shadow.count; k++) out[k] = (float)f->line[k];
}

/* One row of pixels in one view, as in beam.h. A pixel j falls on the bin center + s / d and on the
 * row centerRow + height / d, and has the weight 1 / d^2. */
typedef struct {
  float s, sStep, d, dStep, center, centerRow, height;
  int count, length, rows;
} Stroke;

INLINE void AddStroke(Stroke v, bool diverges, bool cone, const float *filtered, double *x) {
#pragma omp simd
  for (int j = 0; j < v.count; j++) {
    const float nearness = diverges ? 1 / (v.d + (float)j * v.dStep) : 1;
    const float place = v.center + (v.s + (float)j * v.sStep) * nearness;
    const float u = PetscMin(PetscMax(place, 0), (float)(v.length - 2));
    const float row = PetscMin(PetscMax(v.centerRow + v.height * nearness, 0), (float)v.rows);
    const int at = (int)u + (cone ? (int)row * v.length : 0);
    const float right = u - (float)(int)u;
    float value = filtered[at] + right * (filtered[at + 1] - filtered[at]);
    if (cone) {
      const float next = filtered[at + v.length];
      value +=
          (row - (float)(int)row) * (next + right * (filtered[at + v.length + 1] - next) - value);
    }
    x[j] += (double)(value * nearness * nearness);
  }
}

VECTORISED static void AddAnyStroke(Stroke v, bool diverges, bool cone, const float *filtered,
                                    double *x) {
  if (cone) AddStroke(v, true, true, filtered, x);
  if (!cone && diverges) AddStroke(v, true, false, filtered, x);
  if (!diverges) AddStroke(v, false, false, filtered, x);
}

static void AddView(const BackProjection *f, Span slab, int64_t view, double *x) {
  const Projector *p = f->p;
  const Span rows = ProjectorRowsOf(p, slab);
  const size_t length = (size_t)f->shadow.count;
  const double cosine = p->cosines[view];
  const double sine = p->sines[view];
  const int64_t half[2] = {p->rows / 2, p->columns / 2};
  const int64_t end =
      PetscMin((slab.first + slab.count) * p->rows, p->lines.first + p->lines.count);
  CoverageWeigh(&f->coverage, view, f->shares);
  for (PetscInt k = 0; k < rows.count; k++)
    Filter(f, rows.first + k, view, f->filtered + (size_t)(k + 1) * length);
  memset(f->filtered + (size_t)(rows.count + 1) * length, 0, 2 * length * sizeof(float));
  for (int64_t line = PetscMax(slab.first * p->rows, p->lines.first); line < end; line++) {
    const int64_t slice = line / p->rows;
    const double left = (double)-half[1];
    const double y = (double)(half[0] - line % p->rows);
    const Stroke stroke = {(float)(p->fan.scale * (left * cosine + y * sine)),
                           (float)(p->fan.scale * cosine),
                           (float)(1 + p->fan.divergence * (y * cosine - left * sine)),
                           (float)(-p->fan.divergence * sine),
                           (float)(p->fan.center - (double)f->shadow.first),
                           (float)(p->beam.centerRow - (double)(rows.first - 1)),
                           (float)(p->fan.scale * ((double)slice - p->beam.centerSlice)),
                           (int)p->columns,
                           (int)length,
                           (int)rows.count + 1};
    AddAnyStroke(stroke, p->fan.divergence > 0, p->cone,
                 f->filtered + (p->cone ? 0 : (size_t)(slice - rows.first + 1) * length),
                 x + (line - p->lines.first) * p->columns);
  }
}

static PetscErrorCode Prepare(BackProjection *f, Pool *pool) {
  const Projector *p = f->p;
  MPI_Comm comm = p->base.channel.comm;
  const int bins = p->fan.bins;
  const double radius = hypot((double)p->rows, (double)p->columns) / 2 + 1;
  const double reach = fmin(radius * p->fan.scale / (1 - p->reach), 3.0 * bins) + 1;
  const PetscInt rows = p->cone ? ProjectorRowsOf(p, p->slices).count : SLAB;
  f->shadow = (Span){(PetscInt)floor(p->fan.center - reach), (PetscInt)(2 * reach) + 3};
  f->margin = bins / 8;
  const PetscInt taps = f->shadow.count + bins + 2 * f->margin;
  PetscCall(CoverageCreate(p, pool, &f->coverage));
  PetscCall(PoolNewAll(comm, pool, taps, &f->kernel));
  PetscCall(PoolNewAll(comm, pool, bins, &f->shares));
  PetscCall(PoolNewAll(comm, pool, f->shadow.count, &f->line));
  PetscCall(PoolNewAll(comm, pool, (size_t)(rows + 3) * (size_t)f->shadow.count, &f->filtered));
  for (PetscInt k = 0; k < taps; k++) {
    const double distance = (double)(f->shadow.first + k - (bins + f->margin - 1));
    f->kernel[k] =
        2 * p->fan.scale / (p->beam.pixelSize * M_PI * M_PI * (1 - 4 * distance * distance));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgFilteredBackProjection(Mat A, Vec b, Vec weights, Vec x) {
  SCRATCH(pool);
  Projector *p = NULL;
  double *own = NULL;
  double *image = NULL;
  PetscCall(ProjectorOfMat(A, b, x, &p));
  Channel *channel = &p->base.channel;
  BackProjection f = {p};
  PetscCall(SinogramsRead(b, weights, p->beam.bins, &pool, &own));
  for (PetscInt i = 0; i < p->base.rows; i += p->beam.bins)
    (void)SinogramsFillLine(p->beam.bins, own + i);
  /* The filtered lines are floats, whose range the data may exceed. */
  double unit = 0;
  for (PetscInt i = 0; i < p->base.rows; i++) unit = Larger(fabs(own[i]), unit);
  PetscCall(ChannelMax(channel, &unit, 1));
  if (unit > 0) Scale(p->base.rows, p->beam.pixelSize / unit, own, own);
  PetscCall(WindowFetch(&p->window, channel, own, &f.data));
  PetscCall(Prepare(&f, &pool));
  PetscCall(PoolNewAll(channel->comm, &pool, p->base.columns, &image));
  for (PetscInt done = 0; done < p->slices.count; done += SLAB) {
    const Span slab = {p->slices.first + done, PetscMin(SLAB, p->slices.count - done)};
    for (int64_t view = 0; view < p->angles; view++) AddView(&f, slab, view, image);
  }
  Scale(p->base.columns, unit / p->beam.pixelSize, image, image);
  return WriteVec(image, x);
}
