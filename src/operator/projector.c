/* The parallel-beam projector, by Joseph's method. The pixel in row r and column c falls on the bin
 *   u = center + (c - columns / 2) cos a - (r - rows / 2) sin a,
 * with whole-number halves as in scikit-image, and adds to bin k with the weight
 *   max(0, 1 - |k - u| / w) / w,  where w = max(|cos a|, |sin a|).
 * A rank owns lines of the sinograms and rows of the images. In either direction it fetches the
 * slices that its outputs lie in and only reads from them, so the sums do not depend on the ranks.
 */
#include "base/capacity.h"
#include "base/shape.h"
#include "base/simd.h"
#include "operator/exchange.h"
#include "operator/operator.h"
#include "operator/vector.h"

/* Zeros on each side of a line, so that the loops need no test at its ends. */
enum { MARGIN = 2 };

/* The slices of one side that the other side's local lines lie in. */
typedef struct {
  int64_t firstSlice, slices;
  Exchange exchange;
} Fetch;

typedef struct {
  Operator base;
  TwoProducts parts;
  int64_t rows, columns, angles, bins;
  double center;
  double *cosines, *sines;
  Fetch images, sinograms;
  double *line; /* one row, column or projection, with margins */
} Projector;

/* The k in [0, count) for which -1 < start + k step < length, with some to spare within the margin.
 */
static Span Overlap(double start, double step, int64_t length, int64_t count) {
  const double ends[2] = {(-1.25 - start) / step, ((double)length + 0.25 - start) / step};
  const double first = Clip(ceil(fmin(ends[0], ends[1])), 0, (double)count);
  const double end = Clip(floor(fmax(ends[0], ends[1])) + 1, first, (double)count);
  return (Span){(PetscInt)first, (PetscInt)(end - first)};
}

static void LoadLine(const Projector *p, const double *from, int64_t stride, int64_t length) {
  for (int64_t k = 0; k < length; k++) p->line[MARGIN + k] = from[k * stride];
  FillReals(p->line + MARGIN + length, 0, MARGIN + 1);
}

VECTORISED static void AddSamples(const double *line, double start, double step, double scale,
                                  Span span, double *out) {
#pragma omp simd
  for (int k = (int)span.first; k < (int)(span.first + span.count); k++) {
    const double at = start + MARGIN + k * step;
    const int left = (int)at;
    out[k] += scale * (line[left] + (at - left) * (line[left + 1] - line[left]));
  }
}

/* A ray crosses each row once if it is steep, and each column once otherwise. */
static void ProjectLines(const Projector *p, const double *image, bool steep, Span angles,
                         double *out) {
  const int64_t lines = steep ? p->rows : p->columns;
  const int64_t length = steep ? p->columns : p->rows;
  const int64_t middle[2] = {lines / 2, length / 2};
  for (int64_t l = 0; l < lines; l++) {
    LoadLine(p, image + l * (steep ? p->columns : 1), steep ? 1 : p->columns, length);
    for (PetscInt a = angles.first; a < angles.first + angles.count; a++) {
      if ((fabs(p->cosines[a]) >= fabs(p->sines[a])) != steep) continue;
      const double along = steep ? p->cosines[a] : -p->sines[a];
      const double across = steep ? -p->sines[a] : p->cosines[a];
      const double start =
          (double)middle[1] - (p->center + (double)(l - middle[0]) * across) / along;
      AddSamples(p->line, start, 1 / along, 1 / fabs(along),
                 Overlap(start, 1 / along, length, p->bins), out + (a - angles.first) * p->bins);
    }
  }
}

INLINE void AddWeighted(const double *line, double start, double step, double sharpness,
                        bool squared, Span span, double *out) {
#pragma omp simd
  for (int k = (int)span.first; k < (int)(span.first + span.count); k++) {
    const double at = start + MARGIN + k * step;
    const int left = (int)at;
    const double near = sharpness * Larger(0, 1 - (at - left) * sharpness);
    const double far = sharpness * Larger(0, 1 - (1 - (at - left)) * sharpness);
    out[k] +=
        (squared ? near * near : near) * line[left] + (squared ? far * far : far) * line[left + 1];
  }
}

VECTORISED static void AddProjection(const Projector *p, int64_t angle, bool squared, Span rows,
                                     double *out) {
  const double cosine = p->cosines[angle];
  const double sharpness = 1 / fmax(fabs(cosine), fabs(p->sines[angle]));
  const int64_t middle[2] = {p->rows / 2, p->columns / 2};
  for (int64_t r = rows.first; r < rows.first + rows.count; r++) {
    const double start =
        p->center - (double)middle[1] * cosine - (double)(r - middle[0]) * p->sines[angle];
    const Span span = Overlap(start, cosine, p->bins, p->columns);
    double *row = out + (r - rows.first) * p->columns;
    if (squared) AddWeighted(p->line, start, cosine, sharpness, true, span, row);
    if (!squared) AddWeighted(p->line, start, cosine, sharpness, false, span, row);
  }
}

/* The local lines of a layout that lie in a slice, counted within that slice. */
static Span LinesInSlice(PetscLayout layout, int64_t length, int64_t lines, int64_t slice) {
  const int64_t first = PetscMax(layout->rstart / length - slice * lines, 0);
  const int64_t end = PetscMin(layout->rend / length - slice * lines, lines);
  return (Span){(PetscInt)first, (PetscInt)(end - first)};
}

static PetscErrorCode Forward(Operator *op, Channel *channel, const double *x, double *product) {
  Projector *p = (Projector *)op;
  PetscCall(ExchangeFetch(&p->images.exchange, channel, x));
  const double *images = channel->size > 1 ? p->images.exchange.copies : x;
  FillReals(product, 0, op->rows);
  for (int64_t s = 0; s < p->images.slices; s++) {
    const Span angles = LinesInSlice(op->rowLayout, p->bins, p->angles, p->images.firstSlice + s);
    ProjectLines(p, images + s * p->rows * p->columns, true, angles, product);
    ProjectLines(p, images + s * p->rows * p->columns, false, angles, product);
    product += angles.count * p->bins;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Backward(Operator *op, Channel *channel, const double *u, bool squared,
                               double *out) {
  enum { BAND = 32 }; /* rows that stay in cache through all the angles */
  Projector *p = (Projector *)op;
  PetscCall(ExchangeFetch(&p->sinograms.exchange, channel, u));
  const double *sinograms = channel->size > 1 ? p->sinograms.exchange.copies : u;
  FillReals(out, 0, op->columns);
  for (int64_t s = 0; s < p->sinograms.slices; s++) {
    const Span rows =
        LinesInSlice(op->columnLayout, p->columns, p->rows, p->sinograms.firstSlice + s);
    for (PetscInt done = 0; done < rows.count; done += BAND) {
      const Span band = {rows.first + done, PetscMin(BAND, rows.count - done)};
      for (int64_t a = 0; a < p->angles; a++) {
        LoadLine(p, sinograms + (s * p->angles + a) * p->bins, 1, p->bins);
        AddProjection(p, a, squared, band, out);
      }
      out += band.count * p->columns;
    }
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode ProjectorSweep(Operator *op, Channel *channel, const Sweep *sweep) {
  return SweepInTwo(op, channel, sweep, &((Projector *)op)->parts);
}

static PetscErrorCode Destroy(Operator *op) {
  PetscCall(ExchangeDestroy(&((Projector *)op)->images.exchange));
  return ExchangeDestroy(&((Projector *)op)->sinograms.exchange);
}

static const OperatorKind projectorKind = {
    .name = "parallel-beam projector", .sweep = ProjectorSweep, .destroy = Destroy};

static PetscErrorCode SetUpFetch(Operator *op, int64_t slices, PetscLayout outputs,
                                 PetscLayout inputs, Fetch *fetch) {
  const int64_t perSlice = outputs->N / slices;
  const int64_t length = inputs->N / slices;
  fetch->firstSlice = outputs->n ? outputs->rstart / perSlice : 0;
  fetch->slices = outputs->n ? (outputs->rend - 1) / perSlice + 1 - fetch->firstSlice : 0;
  if (inputs->size == 1) return PETSC_SUCCESS;
  const Span span = {(PetscInt)(fetch->firstSlice * length), (PetscInt)(fetch->slices * length)};
  return ExchangeCreateSpan(inputs, span, &op->pool, &fetch->exchange);
}

static PetscErrorCode SetAngles(Projector *p, Vec degrees) {
  const char *name = NULL;
  PetscCall(NameOf(degrees, "the angles", &name));
  PetscCall(GatherVec(degrees, &p->base.pool, &p->sines));
  PetscCall(OperatorNew(&p->base, p->angles, &p->cosines));
  for (int64_t a = 0; a < p->angles; a++) {
    const double angle = p->sines[a];
    Require(p->base.channel.comm, isfinite(angle), "%s: entry %" PRId64 " (counting from 1) is %g",
            name, a + 1, angle);
    p->cosines[a] = cos(angle * M_PI / 180);
    p->sines[a] = sin(angle * M_PI / 180);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgMatCreateProjector(AbpgShape image, Vec degrees, PetscInt bins, PetscReal center,
                                      Mat *A) {
  MPI_Comm comm = PetscObjectComm((PetscObject)degrees);
  PetscLayout angles = NULL;
  NEW_OPERATOR(op);
  PetscCall(VecGetLayout(degrees, &angles));
  Require(comm, ShapeIsValid(image) && image.dimensions >= 2 && bins > 0 && angles->N > 0,
          "a projector needs angles, bins, and an image or a stack of images");
  Require(comm, center >= -(double)bins && center <= 2 * (double)bins,
          "the centre of rotation, %g, is far from the %" PetscInt_FMT " bins", center, bins);
  const AbpgShape volume = ShapeAsVolume(image);
  const int64_t slices = volume.extents[0];
  const double data = (double)slices * (double)angles->N * (double)bins;
  PetscCall(RequireIndexable(comm, fmax(ShapeSize(image), data), "the number of pixels"));
  PetscCall(RequireSolverVectors(comm, data / angles->size, ShapeSize(image) / angles->size));
  Span projections;
  Span rows;
  PetscCall(EvenShare(comm, slices * angles->N, &projections));
  PetscCall(EvenShare(comm, slices * volume.extents[1], &rows));
  PetscCall(OperatorCreate(comm, &projectorKind, sizeof(Projector), projections.count * bins,
                           rows.count * volume.extents[2], (PetscInt)data,
                           (PetscInt)ShapeSize(image), &op));
  Projector *p = (Projector *)op;
  *p = (Projector){*op,
                   {.forward = Forward, .backward = Backward},
                   volume.extents[1],
                   volume.extents[2],
                   angles->N,
                   bins,
                   .center = center};
  op->entries = 2 * (double)op->columns * (double)angles->N;
  PetscCall(SetAngles(p, degrees));
  PetscCall(OperatorNew(op, p->rows + p->columns + p->bins + 2L * MARGIN, &p->line));
  PetscCall(SetUpFetch(op, slices, op->rowLayout, op->columnLayout, &p->images));
  PetscCall(SetUpFetch(op, slices, op->columnLayout, op->rowLayout, &p->sinograms));
  op->exchanged = (double)(p->images.exchange.remote + p->sinograms.exchange.remote) / 2;
  return OperatorToMat(&op, A);
}
