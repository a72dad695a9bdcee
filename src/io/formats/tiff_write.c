/* Writing TIFF, as float64. */
#include "io/format.h"
#include "io/formats/tiff_handles.h"

static void BeginPage(TIFF *file, uint32_t height, uint32_t width) {
  (void)TIFFSetField(file, TIFFTAG_IMAGEWIDTH, width);
  (void)TIFFSetField(file, TIFFTAG_IMAGELENGTH, height);
  (void)TIFFSetField(file, TIFFTAG_BITSPERSAMPLE, 64);
  (void)TIFFSetField(file, TIFFTAG_SAMPLEFORMAT, SAMPLEFORMAT_IEEEFP);
  (void)TIFFSetField(file, TIFFTAG_SAMPLESPERPIXEL, 1);
  (void)TIFFSetField(file, TIFFTAG_PHOTOMETRIC, PHOTOMETRIC_MINISBLACK);
  (void)TIFFSetField(file, TIFFTAG_PLANARCONFIG, PLANARCONFIG_CONTIG);
  (void)TIFFSetField(file, TIFFTAG_ROWSPERSTRIP, TIFFDefaultStripSize(file, 0));
}

static PetscErrorCode WriteRow(const Feed *feed, int64_t index, const double *values, void *file) {
  const int64_t *extents = feed->extents + (feed->dimensions == 3);
  const uint32_t row = (uint32_t)(index % extents[0]);
  if (row == 0) BeginPage(file, (uint32_t)extents[0], (uint32_t)extents[1]);
  const bool good = TIFFWriteScanline(file, (void *)values, row, 0) > 0 &&
                    (row + 1 < extents[0] || TIFFWriteDirectory(file));
  return good ? PETSC_SUCCESS : FeedFail(feed, NULL);
}

PetscErrorCode TiffWrite(Feed *feed, const char *path) {
  IMAGE(image) = ImageOpen(path, FeedSize(feed) < (1 << 28) ? "w" : "w8");
  if (!image.file) return FeedFail(feed, NULL);
  return FeedRuns(feed, feed->extents[1 + (feed->dimensions == 3)], WriteRow, image.file);
}
