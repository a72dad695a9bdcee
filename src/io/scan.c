/* From counts to line integrals. A rank reads only the detector rows of its own lines. */
#include "io/scan.h"

#include "base/shape.h"
#include "base/simd.h"
#include "io/format.h"
#include "operator/imaging/sinograms.h"
#include "operator/vector.h"

/* A pixel is dead whose gain, the flat field less the dark one, is below this share of the usual
 * one beside it, or within so many deviations of its dark frames. */
static const double deadShare = 0.1, deadDeviations = 3;

/* A line saw no beam if it is below this share of the flat field; or if it is one of the flat
 * field, of the brightest of those. */
static const double blankShare = 2e-3, emptyShare = 0.2;

enum { NEIGHBOURS = 4, BATCH = 1 << 21 };
enum { LIVE, GAINS, DEAD, DARK, BLANK, EMPTY, SUMS };

typedef struct {
  ScanFile file;
  AbpgScan *scan;
  Pool pool;
  PetscInt angles, bins;
  Span lines, rows;             /* this rank's; the second are the file's */
  double *dark, *gain, *spread; /* of those rows; a dead pixel's gain is 0 */
  double *brightest, *flats;    /* of each row: the greatest flat line, and the count in use */
  double *b, *weights;
  double sums[SUMS];
} Reading;

static void ReadingClose(Reading *r) {
  ScanFileClose(&r->file);
  PoolFree(&r->pool);
}

static bool HasRowsFirst(const Reading *r, ScanArray array) {
  return r->scan->order == ABPG_ORDER_SLICES && r->file.shapes[array].dimensions == 3;
}

static PetscInt FrameCount(const Reading *r, ScanArray array) {
  return r->file.shapes[array].dimensions && r->file.levels[array] == 0
             ? ShapeAsVolume(r->file.shapes[array]).extents[HasRowsFirst(r, array)]
             : 0;
}

static PetscInt RowsOf(const Reading *r, ScanArray array) {
  return ShapeAsVolume(r->file.shapes[array]).extents[!HasRowsFirst(r, array)];
}

static PetscErrorCode CheckArrays(MPI_Comm comm, Reading *r) {
  AbpgScan *scan = r->scan;
  const char *path = r->file.path;
  const char *angles = r->file.names[SCAN_ANGLES];
  const AbpgShape data = scan->storedShape = r->file.shapes[SCAN_DATA];
  Require(comm, data.dimensions == 3,
          "%s has no stack of projections %s, so it is not a Data Exchange scan, nor NXtomo", path,
          r->file.names[SCAN_DATA]);
  Require(comm, FrameCount(r, SCAN_FLAT) || r->file.levels[SCAN_FLAT] != 0,
          "%s has no flat field %s; give -flat, or corrected data with -b and -angles", path,
          r->file.names[SCAN_FLAT]);
  Require(comm, scan->degrees || r->file.shapes[SCAN_ANGLES].dimensions,
          "%s has no angles%s%s; give -angles FILE", path, angles ? " " : "", angles ? angles : "");
  r->angles = (PetscInt)fmin(ShapeSize(r->file.shapes[SCAN_ANGLES]), INT_MAX);
  r->bins = data.extents[2];
  if (scan->degrees) PetscCall(VecGetSize(scan->degrees, &r->angles));
  if (r->file.picks[SCAN_DATA]) scan->order = ABPG_ORDER_ANGLES;
  if (scan->order == ABPG_ORDER_ANY) {
    const bool rowsFirst =
        data.extents[1] == r->angles && (data.extents[0] != r->angles || r->file.saysRowsFirst);
    scan->order = rowsFirst ? ABPG_ORDER_SLICES : ABPG_ORDER_ANGLES;
  }
  Require(comm, FrameCount(r, SCAN_DATA) == r->angles,
          "%s has %" PetscInt_FMT " projections, but there are %" PetscInt_FMT " angles", path,
          FrameCount(r, SCAN_DATA), r->angles);
  const PetscInt rows = RowsOf(r, SCAN_DATA);
  for (ScanArray array = SCAN_FLAT; array <= SCAN_DARK; array++) {
    Require(comm,
            !FrameCount(r, array) || (RowsOf(r, array) == rows &&
                                      ShapeAsVolume(r->file.shapes[array]).extents[2] == r->bins),
            "%s: the frames of %s are not %" PetscInt_FMT " x %" PetscInt_FMT
            ", as the projections are",
            path, r->file.names[array], rows, r->bins);
  }
  if (!scan->end) scan->end = rows;
  Require(comm, scan->first >= 0 && scan->first < scan->end && scan->end <= rows,
          "-slices %" PetscInt_FMT ":%" PetscInt_FMT
          " must be within the rows of %s, 0:%" PetscInt_FMT ", and not empty",
          scan->first, scan->end, path, rows);
  scan->shape = (AbpgShape){3, {scan->end - scan->first, r->angles, r->bins}};
  return PETSC_SUCCESS;
}

/* Calls `use` for each of the rank's rows in each of these frames. Whole frames are read together,
 * since a file's compressed chunks usually are frames. */
typedef void LineUse(Reading *r, PetscInt frame, PetscInt row, const double *line);
static PetscErrorCode ReadFrames(Reading *r, ScanArray array, Span frames, LineUse *use) {
  const bool rowsFirst = HasRowsFirst(r, array);
  const size_t frame = (size_t)r->rows.count * (size_t)r->bins;
  const PetscInt most = PetscMin((PetscInt)(BATCH / frame) + 1, frames.count);
  SCRATCH(pool);
  double *values = NULL;
  PetscCall(PoolNew(&pool, (size_t)most * frame, &values));
  for (PetscInt done = 0; done < frames.count; done += most) {
    Span box[3] = {[2] = {0, r->bins}};
    box[rowsFirst] = (Span){frames.first + done, PetscMin(most, frames.count - done)};
    box[!rowsFirst] = r->rows;
    PetscCall(ScanFileRead(&r->file, array, box, values));
    for (PetscInt k = 0; k < box[0].count * box[1].count; k++) {
      const PetscInt place[2] = {k / box[1].count, k % box[1].count};
      use(r, box[rowsFirst].first + place[rowsFirst], place[!rowsFirst],
          values + (size_t)k * (size_t)r->bins);
    }
  }
  return PETSC_SUCCESS;
}

/* Welford's running mean and sum of squares. */
static void AddDark(Reading *r, PetscInt frame, PetscInt row, const double *line) {
  for (PetscInt k = 0, at = row * r->bins; k < r->bins; k++, at++) {
    const double change = line[k] - r->dark[at];
    r->dark[at] += change / (double)(frame + 1);
    r->spread[at] += change * (line[k] - r->dark[at]);
  }
}

/* The sum of a line above the dark field, without what is not finite. */
static double Brightness(const Reading *r, PetscInt row, const double *line) {
  double sum = 0;
  for (PetscInt k = 0, at = row * r->bins; k < r->bins; k++, at++)
    sum += isfinite(line[k] - r->dark[at]) ? line[k] - r->dark[at] : 0;
  return sum;
}

static void FindBrightest(Reading *r, PetscInt frame, PetscInt row, const double *line) {
  r->brightest[row] = fmax(r->brightest[row], Brightness(r, row, line));
}

static void AddFlat(Reading *r, PetscInt frame, PetscInt row, const double *line) {
  if (r->brightest[row] > 0 && Brightness(r, row, line) < emptyShare * r->brightest[row]) {
    r->sums[EMPTY] += (r->rows.first + row - r->scan->first) * r->angles >= r->lines.first;
    return;
  }
  r->flats[row]++;
  for (PetscInt k = 0, at = row * r->bins; k < r->bins; k++, at++)
    r->gain[at] += (line[k] - r->dark[at] - r->gain[at]) / r->flats[row];
}

static double UsualGain(const double *gain, PetscInt bins, PetscInt k) {
  double near[2 * NEIGHBOURS + 1];
  PetscInt count = 0;
  for (PetscInt j = PetscMax(k - NEIGHBOURS, 0); j < PetscMin(k + NEIGHBOURS + 1, bins); j++)
    near[count++] = isfinite(gain[j]) ? gain[j] : 0;
  (void)PetscSortReal(count, near);
  return near[(count - 1) / 2];
}

static void FindDeadPixels(Reading *r) {
  const double frames = (double)PetscMax(FrameCount(r, SCAN_DARK), 1);
  const PetscInt pixels = r->rows.count * r->bins;
  double *least = r->spread;
  for (PetscInt at = 0; at < pixels; at++) {
    const double usual = UsualGain(r->gain + (at - at % r->bins), r->bins, at % r->bins);
    least[at] = fmax(deadDeviations * sqrt(r->spread[at] / frames), fmax(deadShare * usual, 0));
  }
  for (PetscInt at = 0; at < pixels; at++) {
    if (!(r->gain[at] > least[at]) || !isfinite(r->gain[at])) r->gain[at] = 0;
  }
}

static void Correct(Reading *r, PetscInt angle, PetscInt row, const double *line) {
  const PetscInt own = (r->rows.first + row - r->scan->first) * r->angles + angle - r->lines.first;
  if (own < 0 || own >= r->lines.count) return;
  const bool blank =
      Brightness(r, row, line) < blankShare * Sum(r->bins, r->gain + (ptrdiff_t)row * r->bins);
  r->sums[BLANK] += blank;
  for (PetscInt k = 0, at = row * r->bins, to = own * r->bins; k < r->bins; k++, at++, to++) {
    const double counts = line[k] - r->dark[at];
    const bool alive = r->gain[at] > 0;
    const bool usable = alive && !blank && counts > 0 && isfinite(counts);
    r->b[to] = usable ? Log(r->gain[at] / counts) : 0;
    r->weights[to] = !usable ? 0 : r->scan->countWeights ? counts : 1;
    r->sums[DARK] += alive && !usable;
    r->sums[alive ? LIVE : DEAD] += angle == 0;
    if (angle == 0) r->sums[GAINS] += r->gain[at];
  }
}

static PetscErrorCode ReadLines(Reading *r) {
  if (!r->lines.count) return PETSC_SUCCESS;
  const PetscInt first = r->lines.first / r->angles;
  r->rows =
      (Span){r->scan->first + first, (r->lines.first + r->lines.count - 1) / r->angles + 1 - first};
  const Span angles =
      r->rows.count > 1 ? (Span){0, r->angles} : (Span){r->lines.first % r->angles, r->lines.count};
  PetscCall(PoolNew(&r->pool, r->rows.count * r->bins, &r->dark));
  PetscCall(PoolNew(&r->pool, r->rows.count * r->bins, &r->gain));
  PetscCall(PoolNew(&r->pool, r->rows.count * r->bins, &r->spread));
  PetscCall(PoolNew(&r->pool, r->rows.count, &r->brightest));
  PetscCall(PoolNew(&r->pool, r->rows.count, &r->flats));
  FillReals(r->dark, r->file.levels[SCAN_DARK], r->rows.count * r->bins);
  PetscCall(ReadFrames(r, SCAN_DARK, (Span){0, FrameCount(r, SCAN_DARK)}, AddDark));
  for (PetscInt at = 0; r->file.levels[SCAN_FLAT] != 0 && at < r->rows.count * r->bins; at++)
    r->gain[at] = r->file.levels[SCAN_FLAT] - r->dark[at];
  PetscCall(ReadFrames(r, SCAN_FLAT, (Span){0, FrameCount(r, SCAN_FLAT)}, FindBrightest));
  PetscCall(ReadFrames(r, SCAN_FLAT, (Span){0, FrameCount(r, SCAN_FLAT)}, AddFlat));
  FindDeadPixels(r);
  PetscCall(VecGetArrayWrite(r->scan->b, &r->b));
  PetscCall(VecGetArrayWrite(r->scan->weights, &r->weights));
  const PetscErrorCode code = ReadFrames(r, SCAN_DATA, angles, Correct);
  PetscCall(VecRestoreArrayWrite(r->scan->weights, &r->weights));
  PetscCall(VecRestoreArrayWrite(r->scan->b, &r->b));
  return code;
}

static PetscErrorCode LoadAngles(MPI_Comm comm, Reading *r) {
  char path[PETSC_MAX_PATH_LEN + 2 * NAME_LENGTH];
  Vec *degrees = &r->scan->degrees;
  PetscLayout layout = NULL;
  double *own = NULL;
  (void)snprintf(path, sizeof path, "%s:%s", r->file.path, r->file.names[SCAN_ANGLES]);
  if (!r->file.picks[SCAN_ANGLES]) {
    PetscCall(AbpgLoadVector(comm, path, ABPG_ARRAY_ANY, degrees, NULL));
  } else {
    PetscCall(VecCreateMPI(comm, PETSC_DECIDE, r->angles, degrees));
    PetscCall(PetscObjectSetName((PetscObject)*degrees, path));
    PetscCall(VecGetLayout(*degrees, &layout));
    PetscCall(PoolNewAll(comm, &r->pool, layout->n, &own));
    Together(comm, ScanFileRead(&r->file, SCAN_ANGLES, (Span[]){{0, 1}, {0, 1}, LayoutSpan(layout)},
                                own));
    PetscCall(WriteVec(own, *degrees));
  }
  return VecScale(*degrees, r->file.radians ? 180 / M_PI : 1);
}

PetscErrorCode AbpgLoadScan(MPI_Comm comm, const char path[], AbpgScan *scan) {
  return AbpgLoadScanFiles(comm, &(AbpgScanFiles){path}, scan);
}

PetscErrorCode AbpgLoadScanFiles(MPI_Comm comm, AbpgScanFiles *files, AbpgScan *scan) {
  __attribute__((cleanup(ReadingClose))) Reading r = {.scan = scan};
  const char *path = files->counts;
  int64_t found[SCAN_ARRAYS + 1];
  Together(comm, ScanFileOpen(files, &r.file));
  for (int k = 0; k < SCAN_ARRAYS; k++) found[k] = (int64_t)BitsOf(ShapeSize(r.file.shapes[k]));
  found[SCAN_ARRAYS] = r.file.shapes[SCAN_DATA].extents[0];
  PetscCall(SourceRequireAlike(comm, &(Source){.path = path}, found, COUNT(found)));
  PetscCall(CheckArrays(comm, &r));
  if (files->onlyShape) return PETSC_SUCCESS;
  if (!scan->degrees) PetscCall(LoadAngles(comm, &r));
  const double lines = (double)scan->shape.extents[0] * (double)r.angles;
  PetscCall(SinogramsCreate(comm, lines, r.bins, &scan->b));
  PetscCall(SinogramsCreate(comm, lines, r.bins, &scan->weights));
  PetscCall(EvenShare(comm, (int64_t)lines, &r.lines));
  Together(comm, ReadLines(&r));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, r.sums, SUMS, MPI_DOUBLE, MPI_SUM, comm));
  Require(comm, r.sums[LIVE] > 0,
          "%s: the flat field is nowhere above the dark one; are data_white and data_dark swapped?",
          path);
  Require(comm, r.sums[DARK] < r.sums[LIVE] * (double)r.angles,
          "%s: the projections are nowhere above the dark field", path);
  files->blankLines = r.sums[BLANK];
  files->emptyFlatLines = r.sums[EMPTY];
  scan->deadPixels = r.sums[DEAD];
  scan->darkSamples = r.sums[DARK];
  PetscCall(PetscObjectSetName((PetscObject)scan->b, path));
  if (!(files->countWeight > 0)) files->countWeight = r.sums[LIVE] / r.sums[GAINS];
  return VecScale(scan->weights, scan->countWeights ? files->countWeight : 1);
}

PetscErrorCode AbpgScanDestroy(AbpgScan *scan) {
  PetscCall(VecDestroy(&scan->degrees));
  PetscCall(VecDestroy(&scan->weights));
  return VecDestroy(&scan->b);
}
