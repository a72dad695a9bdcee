/* Writing TIFF, a page a slice. */
#include "io/format.h"
#include "io/formats/tiff_handles.h"

typedef struct {
  TIFF *file;
  double *row; /* in the samples of the file */
} Pages;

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
  return FeedRuns(feed, width, WriteRow, &pages);
}
