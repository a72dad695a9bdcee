/* The projector as an operator. */
#include "base/capacity.h"
#include "base/simd.h"
#include "operator/imaging/projector.h"
#include "operator/vector.h"

VECTORISED static void MeasureRays(Fan fan, double cosine, double sine, double rise, double unit,
                                   double *lengths) {
  const double perBin = fan.divergence / fan.scale;
#pragma omp simd
  for (int k = 0; k < fan.bins; k++) {
    const double slope = (k - fan.center) * perBin;
    lengths[k] = unit * sqrt(1 + slope * slope + rise * perBin * rise * perBin) /
                 Larger(fabs(slope * cosine - sine), fabs(slope * sine + cosine));
  }
}

void ProjectorMeasureRays(const Projector *p, int64_t angle, PetscInt row, bool squared,
                          double *lengths) {
  MeasureRays(p->fan, p->cosines[angle], p->sines[angle],
              p->cone ? (double)row - p->beam.centerRow : 0, p->beam.pixelSize, lengths);
  if (squared) Multiply(p->fan.bins, lengths, lengths, lengths);
}

Span ProjectorRowsOf(const Projector *p, Span slices) {
  if (!p->cone || !slices.count) return slices;
  const double below = (double)(slices.first - 1) - p->beam.centerSlice;
  const double above = (double)(slices.first + slices.count) - p->beam.centerSlice;
  const double low = below * p->fan.scale / (1 + copysign(p->reach, below));
  const double high = above * p->fan.scale / (1 - copysign(p->reach, above));
  const double first = Clip(floor(p->beam.centerRow + low), 0, (double)p->beam.rows);
  const double end = Clip(ceil(p->beam.centerRow + high) + 1, first, (double)p->beam.rows);
  return (Span){(PetscInt)first, (PetscInt)(end - first)};
}

static PetscErrorCode Forward(Operator *op, Channel *channel, const double *x, double *product) {
  Projector *p = (Projector *)op;
  double *sums = WindowTarget(&p->window, product);
  FillReals(sums, 0, p->window.span.count);
  (p->parts.singlePrecision ? ProjectSingle : ProjectDouble)(p, FORWARD, x, sums);
  return WindowSum(&p->window, channel, product);
}

static PetscErrorCode Backward(Operator *op, Channel *channel, const double *u, bool squared,
                               double *out) {
  Projector *p = (Projector *)op;
  const double *rows = NULL;
  PetscCall(WindowFetch(&p->window, channel, u, &rows));
  (p->parts.singlePrecision ? ProjectSingle : ProjectDouble)(p, squared ? SQUARED : BACKWARD, rows,
                                                             out);
  return PETSC_SUCCESS;
}

PetscErrorCode ProjectorSetUp(Projector *p) {
  Operator *op = &p->base;
  const int64_t half[2] = {p->rows / 2, p->columns / 2};
  p->reach = p->fan.divergence * hypot((double)half[0], (double)half[1]);
  const Span rows = ProjectorRowsOf(p, p->slices);
  const PetscInt plane = (PetscInt)p->angles * p->beam.bins;
  const size_t bytes = PetscMax(ProjectionBytesDouble(p), ProjectionBytesSingle(p));
  PetscCall(RequireMemory(op->channel.comm,
                          (double)bytes + sizeof(double) * (double)rows.count * (double)plane,
                          "the projector"));
  PetscCall(PoolAllocateAll(op->channel.comm, &op->pool, 1, bytes, &p->work));
  PetscCall(WindowCreate(op->rowLayout, (Span){rows.first * plane, rows.count * plane}, &op->pool,
                         &p->window));
  p->parts = (TwoProducts){.forward = Forward, .backward = Backward};
  op->fasterInSingle = true;
  op->traits.columnFloor = 0.1;
  op->traits.nearGram = ProjectorNearGram(p);
  op->exchanged = p->window.remote;
  return PETSC_SUCCESS;
}

static PetscErrorCode ProjectorSweep(Operator *op, Channel *channel, const Sweep *sweep) {
  return SweepInTwo(op, channel, sweep, &((Projector *)op)->parts);
}

static PetscErrorCode Destroy(Operator *op) {
  return WindowDestroy(&((Projector *)op)->window);
}

const OperatorKind parallelBeamKind = {"parallel-beam projector", .sweep = ProjectorSweep,
                                       .destroy = Destroy};
const OperatorKind fanBeamKind = {"fan-beam projector", .sweep = ProjectorSweep,
                                  .destroy = Destroy};
const OperatorKind coneBeamKind = {"cone-beam projector", .sweep = ProjectorSweep,
                                   .destroy = Destroy};
