/* The projector's products: slabs and tiles are copied into the order that a kernel wants. */
#include "base/capacity.h"
#include "base/simd.h"
#include "operator/projector.h"
#include "operator/vector.h"

/* Fewer slices are faster one by one than in the lanes. */
enum { LEAST_STACK = 3 };

typedef enum { FORWARD, BACKWARD, SQUARED } Product;

/* Slices that are projected together. */
typedef struct {
  const BeamKernel *kernel;
  Span slices, rows; /* the second are the detector's */
  Slab slab;
  size_t view; /* the stride of one, with room for taps past the last bin */
} Part;

static int RoundUp(int64_t count) {
  return (int)((count + LANES - 1) / LANES * LANES);
}

/* The most and the least that a pixel is magnified, beside one at the axis, are 1 / (1 -+ this). */
static double Reach(const Projector *p) {
  const int64_t half[2] = {p->rows / 2, p->columns / 2};
  return p->fan.divergence * hypot((double)half[0], (double)half[1]);
}

static Span RowsTouched(const Projector *p, Span slices) {
  if (!p->cone || !slices.count) return slices;
  const double below = (double)(slices.first - 1) - p->beam.centerSlice;
  const double above = (double)(slices.first + slices.count) - p->beam.centerSlice;
  const double low = below * p->fan.scale / (1 + copysign(Reach(p), below));
  const double high = above * p->fan.scale / (1 - copysign(Reach(p), above));
  const double first = Clip(floor(p->beam.centerRow + low), 0, (double)p->beam.rows);
  const double end = Clip(ceil(p->beam.centerRow + high) + 1, first, (double)p->beam.rows);
  return (Span){(PetscInt)first, (PetscInt)(end - first)};
}

static Part PartFrom(const Projector *p, PetscInt first) {
  const PetscInt left = p->slices.first + p->slices.count - first;
  const BeamKernel *kernel = p->cone               ? &coneKernel
                             : left >= LEAST_STACK ? &stackKernel
                                                   : &sliceKernel;
  /* A cone's slabs are about equal, since a thin one pays as much for each pixel. */
  const PetscInt parts = (left + kernel->slices - 1) / kernel->slices;
  const Span slices = {first, PetscMin(left, p->cone && left ? RoundUp((left + parts - 1) / parts)
                                                             : kernel->slices)};
  const Span rows = RowsTouched(p, slices);
  const int height = p->cone ? RoundUp(rows.count) : kernel->slices;
  return (Part){kernel,
                slices,
                rows,
                {.footprints = p->footprints,
                 .slices = (int)slices.count,
                 .stride = p->cone ? RoundUp(slices.count) + p->margin : kernel->slices,
                 .rows = (int)rows.count,
                 .height = height,
                 .centerSlice = p->beam.centerSlice - (double)first,
                 .centerRow = p->beam.centerRow - (double)rows.first},
                (size_t)(p->fan.bins + LANES) * (size_t)height};
}

#define FOR_SLABS(p, part) \
  for (Part part = PartFrom(p, (p)->slices.first); part.slices.count; \
       part = PartFrom(p, part.slices.first + part.slices.count))

/* Between the window and the views, with the rays' lengths. */
static void MoveViews(const Projector *p, const Part *part, Product product, const double *in,
                      double *out) {
  const int64_t bins = p->fan.bins;
  const int64_t height = part->slab.height;
  for (int64_t a = 0; a < p->angles; a++) {
    for (PetscInt j = 0; j < part->rows.count; j++) {
      const PetscInt row = part->rows.first + j;
      const int64_t at = (row * p->angles + a) * bins - p->window.span.first;
      double *view = p->views + (size_t)a * part->view + j;
      if (p->cone || !j) {
        RayLengths(&p->fan, p->cosines[a], p->sines[a],
                   p->cone ? (double)row - p->beam.centerRow : 0, p->lengths);
        Scale((PetscInt)bins, p->beam.pixelSize, p->lengths, p->lengths);
        if (product == SQUARED) Multiply((PetscInt)bins, p->lengths, p->lengths, p->lengths);
      }
      if (product == FORWARD) {
        for (int64_t k = 0; k < bins; k++) out[at + k] += p->lengths[k] * view[k * height];
      } else {
        for (int64_t k = 0; k < bins; k++) view[k * height] = p->lengths[k] * in[at + k];
      }
    }
  }
}

static bool Owns(const Projector *p, int64_t slice, int64_t row) {
  const int64_t line = slice * p->rows + row - p->lines.first;
  return line >= 0 && line < p->lines.count;
}

/* The pixels from this corner on that have a voxel of this rank's. */
static void ListPixels(Projector *p, const Part *part, int64_t top, int64_t left) {
  const int side = part->kernel->side;
  const int64_t middle[2] = {p->rows / 2, p->columns / 2};
  PixelTile *tile = &p->tile;
  tile->count = 0;
  tile->left = (double)(left - middle[1]);
  tile->right = (double)(PetscMin(left + side, p->columns) - 1 - middle[1]);
  tile->top = (double)(middle[0] - top);
  tile->bottom = (double)(middle[0] + 1 - PetscMin(top + side, p->rows));
  for (int k = 0; k < side * side; k++) {
    const int shuffled = k * part->kernel->shuffle % (side * side);
    const int64_t row = top + shuffled / side;
    const int64_t column = left + shuffled % side;
    const bool owned = part->slices.count > 1 || Owns(p, part->slices.first, row);
    if (row >= p->rows || column >= p->columns || !owned) continue;
    p->places[tile->count][0] = (int)row;
    p->places[tile->count][1] = (int)column;
    tile->x[tile->count] = (double)(column - middle[1]);
    tile->y[tile->count++] = (double)(middle[0] - row);
  }
}

/* From x if that is given, and else to `out`. */
static void MoveVoxels(const Projector *p, const Part *part, const double *x, double *out) {
  for (PetscInt z = 0; z < part->slices.count; z++) {
    const int64_t slice = part->slices.first + z;
    double *voxel = part->slab.voxels + z;
    for (int k = 0; k < p->tile.count; k++, voxel += part->slab.stride) {
      if (!Owns(p, slice, p->places[k][0])) continue;
      const int64_t at =
          (slice * p->rows + p->places[k][0] - p->lines.first) * p->columns + p->places[k][1];
      if (x) *voxel = x[at];
      if (!x) out[at] = *voxel;
    }
  }
}

static void ProjectTile(Projector *p, Part *part, Product product) {
  Slab *slab = &part->slab;
  for (int64_t a = 0; a < p->angles; a++) {
    Footprints *f = &p->footprints[slab->views];
    f->view = p->views + (size_t)a * part->view;
    slab->views += FootprintsFind(&p->fan, p->cosines[a], p->sines[a], &p->tile, f);
    if (!slab->views || (slab->views < part->kernel->views && a + 1 < p->angles)) continue;
    if (product == FORWARD) part->kernel->forward(slab);
    if (product != FORWARD) part->kernel->backward(slab, product == SQUARED);
    slab->views = 0;
  }
}

static size_t ScratchLength(const Projector *p, const Part *part) {
  return (size_t)(p->cone ? part->slab.height + 2 * part->slab.stride : LANES * p->fan.bins);
}

static size_t VoxelLength(const Part *part) {
  return (size_t)(part->kernel->side * part->kernel->side + 1) * (size_t)part->slab.stride;
}

static void Project(Projector *p, Product product, const double *in, double *out) {
  FOR_SLABS (p, part) {
    part.slab.voxels = p->voxels + part.slab.stride;
    part.slab.scratch = p->scratch;
    memset(p->views, 0, (size_t)p->angles * part.view * sizeof(double));
    memset(p->scratch, 0, ScratchLength(p, &part) * sizeof(double));
    if (product != FORWARD) MoveViews(p, &part, product, in, NULL);
    for (int64_t top = 0; top < p->rows; top += part.kernel->side) {
      for (int64_t left = 0; left < p->columns; left += part.kernel->side) {
        ListPixels(p, &part, top, left);
        part.slab.pixels = p->tile.count;
        if (!p->tile.count) continue;
        memset(p->voxels, 0, VoxelLength(&part) * sizeof(double));
        if (product == FORWARD) MoveVoxels(p, &part, in, NULL);
        ProjectTile(p, &part, product);
        if (product != FORWARD) MoveVoxels(p, &part, NULL, out);
      }
    }
    if (product == FORWARD) MoveViews(p, &part, product, NULL, out);
  }
}

static PetscErrorCode Forward(Operator *op, Channel *channel, const double *x, double *product) {
  Projector *p = (Projector *)op;
  double *sums = WindowTarget(&p->window, product);
  FillReals(sums, 0, p->window.span.count);
  Project(p, FORWARD, x, sums);
  return WindowSum(&p->window, channel, product);
}

static PetscErrorCode Backward(Operator *op, Channel *channel, const double *u, bool squared,
                               double *out) {
  Projector *p = (Projector *)op;
  const double *rows = NULL;
  PetscCall(WindowFetch(&p->window, channel, u, &rows));
  Project(p, squared ? SQUARED : BACKWARD, rows, out);
  return PETSC_SUCCESS;
}

PetscErrorCode ProjectorSetUp(Projector *p) {
  Operator *op = &p->base;
  const Span rows = RowsTouched(p, p->slices);
  const PetscInt plane = (PetscInt)p->angles * p->beam.bins;
  const double stretch = fmax(p->fan.scale / (1 - Reach(p)), (1 + Reach(p)) / p->fan.scale);
  size_t views = 0;
  size_t voxels = 0;
  size_t scratch = 0;
  /* Outputs that fill the lanes at either end read so far past their inputs. */
  p->margin = p->cone ? RoundUp((int64_t)(6 * stretch) + 8) : 0;
  FOR_SLABS (p, part) {
    views = PetscMax(views, (size_t)p->angles * part.view);
    voxels = PetscMax(voxels, VoxelLength(&part));
    scratch = PetscMax(scratch, ScratchLength(p, &part));
  }
  const double numbers = (double)(views + voxels) + (double)rows.count * (double)plane;
  PetscCall(RequireMemory(op->channel.comm, numbers * sizeof(double), "the projector"));
  PetscCall(OperatorNew(op, views, &p->views));
  PetscCall(OperatorNew(op, voxels, &p->voxels));
  PetscCall(OperatorNew(op, scratch, &p->scratch));
  PetscCall(OperatorNew(op, p->fan.bins, &p->lengths));
  PetscCall(WindowCreate(op->rowLayout, (Span){rows.first * plane, rows.count * plane}, &op->pool,
                         &p->window));
  p->parts = (TwoProducts){.forward = Forward, .backward = Backward};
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
