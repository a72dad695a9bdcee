/* Writing TIFF, a page a slice. */
#include "io/format.h"
#include "io/formats/tiff_axes.h"
#include "io/formats/tiff_handles.h"

typedef struct {
  TIFF *file;
  double *row;         /* in the samples of the file */
  float resolution[2]; /* pixels in a unit, or 0 */
  uint16_t unit;
  char description[160];
} Pages;

/* The description is in ImageJ's form. It has no line "images", with which ImageJ would take the
 * planes to follow one another without a gap. */
static void ReadVoxelSize(const Feed *feed, Pages *pages) {
  IMAGE(image) = ImageOpen(feed->origin, "rm");
  const char *description = NULL;
  if (!image.file) return;
  (void)TIFFGetField(image.file, TIFFTAG_IMAGEDESCRIPTION, &description);
  (void)TIFFGetField(image.file, TIFFTAG_XRESOLUTION, &pages->resolution[0]);
  (void)TIFFGetField(image.file, TIFFTAG_YRESOLUTION, &pages->resolution[1]);
  (void)TIFFGetFieldDefaulted(image.file, TIFFTAG_RESOLUTIONUNIT, &pages->unit);
  const VoxelSize size = AxesVoxelSize(description);
  for (int k = 0; k < 2 && size.lengths[k] > 1e-30; k++) {
    pages->resolution[k] = (float)(1 / size.lengths[k]);
    pages->unit = RESUNIT_NONE;
  }
  if (!size.unit[0] && size.lengths[2] == 0) return;
  (void)snprintf(pages->description, sizeof pages->description,
                 "ImageJ=1.11a\nslices=%" PRId64 "\nunit=%s\nspacing=%.15g\n",
                 feed->dimensions == 3 ? feed->extents[0] : 1, size.unit[0] ? size.unit : "pixel",
                 size.lengths[2] > 0 ? size.lengths[2] : 1);
}

static void Describe(const Feed *feed, const Pages *pages, bool first) {
  if (first && feed->command) (void)TIFFSetField(pages->file, TIFFTAG_SOFTWARE, feed->command);
  if (first && pages->description[0])
    (void)TIFFSetField(pages->file, TIFFTAG_IMAGEDESCRIPTION, pages->description);
  if (!(pages->resolution[0] > 0 && pages->resolution[1] > 0)) return;
  (void)TIFFSetField(pages->file, TIFFTAG_XRESOLUTION, (double)pages->resolution[0]);
  (void)TIFFSetField(pages->file, TIFFTAG_YRESOLUTION, (double)pages->resolution[1]);
  (void)TIFFSetField(pages->file, TIFFTAG_RESOLUTIONUNIT, pages->unit);
}

static void BeginPage(const Feed *feed, TIFF *file, uint32_t height, uint32_t width) {
  (void)TIFFSetField(file, TIFFTAG_IMAGEWIDTH, width);
  (void)TIFFSetField(file, TIFFTAG_IMAGELENGTH, height);
  (void)TIFFSetField(file, TIFFTAG_BITSPERSAMPLE, 8 * FeedSampleBytes(feed));
  (void)TIFFSetField(file, TIFFTAG_SAMPLEFORMAT,
                     feed->levels ? SAMPLEFORMAT_UINT : SAMPLEFORMAT_IEEEFP);
  if (feed->modulus)
    (void)TIFFSetField(file, TIFFTAG_IMAGEDESCRIPTION, "the modulus of a complex image");
  (void)TIFFSetField(file, TIFFTAG_SAMPLESPERPIXEL, 1);
  (void)TIFFSetField(file, TIFFTAG_PHOTOMETRIC, PHOTOMETRIC_MINISBLACK);
  (void)TIFFSetField(file, TIFFTAG_PLANARCONFIG, PLANARCONFIG_CONTIG);
  (void)TIFFSetField(file, TIFFTAG_ROWSPERSTRIP, TIFFDefaultStripSize(file, 0));
}

static PetscErrorCode WriteRow(const Feed *feed, int64_t index, const double *values,
                               void *context) {
  const Pages *pages = context;
  TIFF *file = pages->file;
  const int64_t *extents = feed->extents + (feed->dimensions == 3);
  const uint32_t row = (uint32_t)(index % extents[0]);
  if (row == 0) BeginPage(feed, file, (uint32_t)extents[0], (uint32_t)extents[1]);
  if (row == 0) Describe(feed, pages, index == 0);
  for (int64_t k = 0; k < extents[1]; k++) {
    if (feed->levels) {
      ((uint16_t *)pages->row)[k] = (uint16_t)values[k];
    } else if (feed->single) {
      ((float *)pages->row)[k] = (float)values[k];
    } else {
      pages->row[k] = values[k];
    }
  }
  const bool good = TIFFWriteScanline(file, pages->row, row, 0) > 0 &&
                    (row + 1 < extents[0] || TIFFWriteDirectory(file));
  return good ? PETSC_SUCCESS : FeedFail(feed, NULL);
}

/* Plain TIFF has offsets of 32 bits. A page's directory and its list of strips take room too. */
PetscErrorCode TiffWrite(Feed *feed, const char *path) {
  SCRATCH(pool);
  const int64_t width = feed->extents[1 + (feed->dimensions == 3)];
  const double bytes = 1.01 * (double)FeedSize(feed) * FeedSampleBytes(feed) +
                       (feed->dimensions == 3 ? 256 * (double)feed->extents[0] : 0);
  IMAGE(image) = ImageOpen(path, bytes < 4e9 ? "w" : "w8");
  Pages pages = {image.file};
  if (!image.file) return FeedFail(feed, NULL);
  PetscCall(PoolNew(&pool, width, &pages.row));
  if (feed->origin) ReadVoxelSize(feed, &pages);
  return FeedRuns(feed, width, WriteRow, &pages);
}
