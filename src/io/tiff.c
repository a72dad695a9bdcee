/* Grey TIFF images of any real type, in strips or tiles. Several pages are a stack. */
#include "io/numbers.h"
#include "io/tiff_handles.h"

typedef struct {
  uint32_t width, height;
  uint32_t pieceWidth, pieceHeight; /* of a tile or strip */
  Scalar scalar;
} Page;

static PetscErrorCode ReadPage(const Source *source, TIFF *file, Page *page) {
  uint16_t bits = 0;
  uint16_t samples = 0;
  uint16_t format = 0;
  uint16_t meaning = PHOTOMETRIC_MINISBLACK;
  *page = (Page){0};
  (void)TIFFGetField(file, TIFFTAG_IMAGEWIDTH, &page->width);
  (void)TIFFGetField(file, TIFFTAG_IMAGELENGTH, &page->height);
  (void)TIFFGetField(file, TIFFTAG_PHOTOMETRIC, &meaning);
  (void)TIFFGetFieldDefaulted(file, TIFFTAG_BITSPERSAMPLE, &bits);
  (void)TIFFGetFieldDefaulted(file, TIFFTAG_SAMPLESPERPIXEL, &samples);
  (void)TIFFGetFieldDefaulted(file, TIFFTAG_SAMPLEFORMAT, &format);
  page->pieceWidth = page->width;
  if (TIFFIsTiled(file)) (void)TIFFGetField(file, TIFFTAG_TILEWIDTH, &page->pieceWidth);
  (void)TIFFGetFieldDefaulted(file, TIFFIsTiled(file) ? TIFFTAG_TILELENGTH : TIFFTAG_ROWSPERSTRIP,
                              &page->pieceHeight);
  if (!TIFFIsTiled(file)) page->pieceHeight = PetscMin(page->pieceHeight, page->height);
  page->scalar = (Scalar){format == SAMPLEFORMAT_IEEEFP ? 'f'
                          : format == SAMPLEFORMAT_INT  ? 'i'
                                                        : 'u',
                          bits / 8, false};
  RequireHere(format < SAMPLEFORMAT_COMPLEXINT,
              "%s: the image is complex; abpg solves real problems", source->path);
  RequireHere(samples == 1 && meaning != PHOTOMETRIC_PALETTE,
              "%s: the image has colours; save one grey channel", source->path);
  RequireHere(bits == 16 || bits == 32 || bits == 64 || (bits == 8 && page->scalar.kind != 'f'),
              "%s: images with %d bits a pixel are not read", source->path, bits);
  const double pixels =
      fmax((double)page->width * page->height, (double)page->pieceWidth * page->pieceHeight);
  RequireHere(page->pieceWidth && page->pieceHeight && pixels <= 4e4 * (double)source->size,
              "%s: the image declares more than the file holds", source->path);
  return PETSC_SUCCESS;
}

PetscErrorCode TiffList(Source *source) {
  IMAGE(image) = ImageOpen(source->path, "rm");
  Page first;
  Array *array = NULL;
  RequireHere(image.file, "%s: the TIFF file is truncated or damaged", source->path);
  PetscCall(ReadPage(source, image.file, &first));
  int64_t extents[3] = {1, first.height, first.width};
  for (; !TIFFLastDirectory(image.file); extents[0]++) {
    Page page;
    RequireHere(TIFFReadDirectory(image.file), "%s: the TIFF file is truncated or damaged",
                source->path);
    PetscCall(ReadPage(source, image.file, &page));
    RequireHere(page.width == first.width && page.height == first.height &&
                    page.scalar.size == first.scalar.size,
                "%s: page %" PRId64 " differs from the first in size or type", source->path,
                extents[0] + 1);
  }
  PetscCall(SourceAdd(source, "", extents[0] > 1 ? 3 : 2, extents + (extents[0] == 1), &array));
  array->single = ScalarFitsFloat(first.scalar);
  return PETSC_SUCCESS;
}

static PetscErrorCode ScanPage(const Source *source, TIFF *file, int64_t origin, Sink *sink) {
  Page page;
  SCRATCH(pool);
  double *piece = NULL;
  PetscCall(ReadPage(source, file, &page));
  PetscCall(PoolNew(&pool, (size_t)page.pieceWidth * page.pieceHeight, &piece));
  for (int64_t top = 0; top < page.height; top += page.pieceHeight) {
    const int64_t rows = PetscMin(page.pieceHeight, page.height - top);
    const int64_t first = origin + top * page.width;
    if (first >= sink->end || first + rows * page.width <= sink->first) continue;
    for (int64_t left = 0; left < page.width; left += page.pieceWidth) {
      const tmsize_t bytes = rows * page.pieceWidth * page.scalar.size;
      const tmsize_t got =
          TIFFIsTiled(file)
              ? TIFFReadEncodedTile(
                    file, TIFFComputeTile(file, (uint32_t)left, (uint32_t)top, 0, 0), piece, bytes)
              : TIFFReadEncodedStrip(file, TIFFComputeStrip(file, (uint32_t)top, 0), piece, bytes);
      RequireHere(got == bytes, "%s: the TIFF file is truncated or damaged at row %" PRId64,
                  source->path, top + 1);
      DecodeScalars(page.scalar, piece, rows * page.pieceWidth, piece);
      for (int64_t r = 0; r < rows; r++) {
        SinkRun(sink, first + r * page.width + left, PetscMin(page.pieceWidth, page.width - left),
                piece + r * page.pieceWidth);
      }
    }
  }
  return PETSC_SUCCESS;
}

PetscErrorCode TiffScan(const Source *source, const Array *array, Sink *sink) {
  IMAGE(image) = ImageOpen(source->path, "rm");
  const int64_t pages = array->dimensions == 3 ? array->extents[0] : 1;
  for (int64_t page = 0; page < pages; page++) {
    RequireHere(image.file && (!page || TIFFReadDirectory(image.file)),
                "%s changed while it was being read", source->path);
    PetscCall(ScanPage(source, image.file, page * sink->columns, sink));
  }
  return PETSC_SUCCESS;
}
