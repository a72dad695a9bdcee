/* A rank's part of a product: slabs and tiles are copied into the order that a kernel wants. */
#include "operator/imaging/beam.h"
#include "operator/vector.h"

/* Fewer slices are faster one by one than in the lanes. */
enum { LEAST_STACK = LANES };

/* Slices that are projected together. */
typedef struct {
  const BeamKernel *kernel;
  Span slices, rows; /* the second are the detector's */
  Slab slab;
  Real *views;
  double *lengths;
  double gain,
      unit;    /* of the inputs, which brings them within the range of Real; and its inverse */
  size_t view; /* the stride of one, with room for taps past the last bin */
} Part;

/* The arrays of a part follow this in the projector's memory. */
typedef struct {
  PixelTile tile;
  int places[MOST_PIXELS][2]; /* each pixel's row and column */
  Footprints footprints[MOST_VIEWS];
} Work;

static int RoundUp(int64_t count) {
  return (int)((count + LANES - 1) / LANES * LANES);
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
  const Span rows = ProjectorRowsOf(p, slices);
  const int height = p->cone ? RoundUp(rows.count) / 16 * 16 + 16 : kernel->slices;
  /* Outputs that fill the lanes at either end read so far past their inputs. */
  const double chunk = fmax(p->fan.scale / (1 - p->reach), (1 + p->reach) / p->fan.scale);
  const int margin = RoundUp((int64_t)((LANES + 2) * chunk) + LANES + 2);
  return (Part){kernel,
                slices,
                rows,
                {.slices = (int)slices.count,
                 .stride = p->cone ? RoundUp(slices.count) + margin
                                   : kernel->slices * kernel->block[0] * kernel->block[1],
                 .rows = (int)rows.count,
                 .height = height,
                 .centerSlice = (Real)(p->beam.centerSlice - (double)first),
                 .centerRow = (Real)(p->beam.centerRow - (double)rows.first)},
                .view = (size_t)(p->fan.bins + SPARE_BINS) * (size_t)height};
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
      Real *view = part->views + (size_t)a * part->view + j;
      if (p->cone || !j) ProjectorMeasureRays(p, a, row, product == SQUARED, part->lengths);
      if (product == FORWARD) {
        for (int64_t k = 0; k < bins; k++)
          out[at + k] += part->lengths[k] * part->unit * view[k * height];
      } else {
        for (int64_t k = 0; k < bins; k++)
          view[k * height] = (Real)(part->lengths[k] * part->gain * in[at + k]);
      }
    }
  }
}

static bool Owns(const Projector *p, int64_t slice, int64_t row) {
  const int64_t line = slice * p->rows + row - p->lines.first;
  return line >= 0 && line < p->lines.count;
}

/* The pixels from this corner on that have a voxel of this rank's. */
static void ListPixels(const Projector *p, const Part *part, int64_t top, int64_t left) {
  const int side = part->kernel->side;
  const int *block = part->kernel->block;
  const int across = side / block[1];
  const int count = side / block[0] * across;
  const int64_t middle[2] = {p->rows / 2, p->columns / 2};
  Work *work = p->work;
  PixelTile *tile = &work->tile;
  tile->count = 0;
  tile->high = (Real)(block[0] - 1);
  tile->wide = (Real)(block[1] - 1);
  tile->left = (Real)(left - middle[1]);
  tile->right = (Real)(PetscMin(left + side, p->columns) - 1 - middle[1]);
  tile->top = (Real)(middle[0] - top);
  tile->bottom = (Real)(middle[0] + 1 - PetscMin(top + side, p->rows));
  for (int k = 0; k < count; k++) {
    const int shuffled = k * part->kernel->shuffle & (count - 1);
    const int64_t row = top + (int64_t)(shuffled / across) * block[0];
    const int64_t column = left + (int64_t)(shuffled % across) * block[1];
    const bool owned = part->slices.count > 1 || Owns(p, part->slices.first, row) ||
                       Owns(p, part->slices.first, row + block[0] - 1);
    if (row >= p->rows || column >= p->columns || !owned) continue;
    work->places[tile->count][0] = (int)row;
    work->places[tile->count][1] = (int)column;
    tile->x[tile->count] = (Real)(column - middle[1]);
    tile->y[tile->count++] = (Real)(middle[0] - row);
  }
}

/* From x if that is given, and else to `out`. A register's worth of slices goes at a time, since
 * slices may lie a power of 2 apart. */
static void MoveSlices(const Projector *p, const Part *part, const double *x, double *out) {
  const Work *work = p->work;
  const int64_t plane = p->rows * p->columns;
  const int64_t owned = p->lines.count * p->columns;
  const double factor = x ? part->gain : part->unit;
  for (PetscInt first = 0; first < part->slices.count; first += LANES) {
    const int count = (int)PetscMin(LANES, part->slices.count - first);
    const int64_t origin = (part->slices.first + first) * plane - p->lines.first * p->columns;
    Real *voxel = part->slab.voxels + first;
    for (int k = 0; k < work->tile.count; k++, voxel += part->slab.stride) {
      int64_t at = origin + work->places[k][0] * p->columns + work->places[k][1];
      for (int z = 0; z < count; z++, at += plane) {
        if (at < 0 || at >= owned) continue;
        if (x) voxel[z] = (Real)(factor * x[at]);
        if (out) out[at] = factor * voxel[z];
      }
    }
  }
}

static void MoveBlocks(const Projector *p, const Part *part, const double *x, double *out) {
  const Work *work = p->work;
  const int *block = part->kernel->block;
  const double factor = x ? part->gain : part->unit;
  Real *voxel = part->slab.voxels;
  for (int k = 0; k < work->tile.count; k++) {
    const int64_t column = work->places[k][1];
    const int count = (int)PetscMin(block[1], p->columns - column);
    for (int64_t row = work->places[k][0]; row < work->places[k][0] + block[0];
         row++, voxel += block[1]) {
      const int64_t at =
          (part->slices.first * p->rows + row - p->lines.first) * p->columns + column;
      if (row >= p->rows || !Owns(p, part->slices.first, row)) continue;
      for (int z = 0; x && z < count; z++) voxel[z] = (Real)(factor * x[at + z]);
      for (int z = 0; out && z < count; z++) out[at + z] = factor * voxel[z];
    }
  }
}

static void MoveVoxels(const Projector *p, const Part *part, const double *x, double *out) {
  (part->kernel->block[1] > 1 ? MoveBlocks : MoveSlices)(p, part, x, out);
}

static void ProjectTile(const Projector *p, Part *part, Product product) {
  Work *work = p->work;
  Slab *slab = &part->slab;
  for (int64_t a = 0; a < p->angles; a++) {
    Footprints *f = &work->footprints[slab->views];
    f->view = part->views + (size_t)a * part->view;
    slab->views += FootprintsFind(&p->fan, p->cosines[a], p->sines[a], &work->tile, f);
    if (!slab->views || (slab->views < part->kernel->views && a + 1 < p->angles)) continue;
    if (product == FORWARD) part->kernel->forward(slab);
    if (product != FORWARD) part->kernel->backward(slab, product == SQUARED);
    slab->views = 0;
  }
}

static size_t VoxelBytes(const Part *part) {
  const BeamKernel *kernel = part->kernel;
  const int blocks = kernel->side / kernel->block[0] * (kernel->side / kernel->block[1]);
  return (size_t)(blocks + 1) * (size_t)part->slab.stride * sizeof(Real);
}

/* Where a part's arrays begin, and the last ends, each on a cache line. */
enum { LENGTHS, VOXELS, SCRATCH_LINE, VIEWS, END };
static void Lay(const Projector *p, const Part *part, size_t starts[END + 1]) {
  const size_t scratch =
      (size_t)(p->cone ? part->slab.height + 2 * part->slab.stride : LANES * p->fan.bins);
  const size_t bytes[] = {sizeof(Work), (size_t)p->fan.bins * sizeof(double), VoxelBytes(part),
                          scratch * sizeof(Real), (size_t)p->angles * part->view * sizeof(Real)};
  for (int k = 0; k <= END; k++) starts[k] = (k ? starts[k - 1] : 0) + (bytes[k] + 63) / 64 * 64;
}

size_t IN_PRECISION(ProjectionBytes)(const Projector *p) {
  size_t most = sizeof(Work);
  size_t starts[END + 1];
  FOR_SLABS (p, part) {
    Lay(p, &part, starts);
    most = PetscMax(most, starts[END]);
  }
  return most;
}

static void ProjectSlab(const Projector *p, Part *part, Product product, const double *in,
                        double *out) {
  Work *work = p->work;
  char *memory = p->work;
  size_t starts[END + 1];
  Lay(p, part, starts);
  memset(memory, 0, starts[END]);
  part->lengths = (double *)(memory + starts[LENGTHS]);
  part->views = (Real *)(memory + starts[VIEWS]);
  part->slab.voxels = (Real *)(memory + starts[VOXELS]) + part->slab.stride;
  part->slab.scratch = (Real *)(memory + starts[SCRATCH_LINE]);
  part->slab.footprints = work->footprints;
  part->slab.tile = &work->tile;
  if (product != FORWARD) MoveViews(p, part, product, in, NULL);
  for (int64_t top = 0; top < p->rows; top += part->kernel->side) {
    for (int64_t left = 0; left < p->columns; left += part->kernel->side) {
      ListPixels(p, part, top, left);
      part->slab.pixels = work->tile.count;
      if (!work->tile.count) continue;
      memset(memory + starts[VOXELS], 0, VoxelBytes(part));
      if (product == FORWARD) MoveVoxels(p, part, in, NULL);
      ProjectTile(p, part, product);
      if (product != FORWARD) MoveVoxels(p, part, NULL, out);
    }
  }
  if (product == FORWARD) MoveViews(p, part, product, NULL, out);
}

void IN_PRECISION(Project)(const Projector *p, Product product, const double *in, double *out) {
  double unit = 1;
  if (sizeof(Real) < sizeof(double)) {
    const double largest = product == FORWARD
                               ? LargestMagnitude(p->base.columns, in)
                               : LargestMagnitude(p->window.span.count, in) * p->beam.pixelSize;
    unit = Clip(0x1p-60 * largest, 1e-300, 1e300);
  }
  FOR_SLABS (p, part) {
    part.unit = unit;
    part.gain = 1 / unit;
    ProjectSlab(p, &part, product, in, out);
  }
}
