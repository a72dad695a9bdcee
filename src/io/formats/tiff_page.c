#include "io/formats/tiff_page.h"

/* A palette of greys gives the levels. One whose colours change gradually is a microscope's look-up
 * table, and the stored numbers are the measurement. Any other is a picture's colours. */
static PetscErrorCode ReadPalette(const Source *source, TIFF *file, Page *page) {
  uint16_t *maps[3] = {NULL};
  bool grey = true;
  bool gradual = true;
  if (!TIFFGetField(file, TIFFTAG_COLORMAP, &maps[0], &maps[1], &maps[2])) return PETSC_SUCCESS;
  RequireHere(page->scalar.kind == 'u' && page->scalar.size <= 2, "%s: the palette is damaged",
              source->path);
  int brightest = 0;
  for (size_t k = 0; k < (size_t)1 << (8U * (unsigned)page->scalar.size); k++) {
    grey = grey && maps[0][k] == maps[1][k] && maps[0][k] == maps[2][k];
    brightest = PetscMax(brightest, maps[0][k]);
    for (int c = 0; k && c < 3; c++)
      gradual = gradual && abs(maps[c][k] - maps[c][k - 1]) <= UINT16_MAX / 8;
  }
  RequireHere(grey || gradual, "%s: the image has a palette of colours; save one grey channel",
              source->path);
  /* Some programs write a palette with 8 bits in place of 16, as a look-up table. */
  if (grey && brightest > UINT8_MAX) page->greys = maps[0];
  return PETSC_SUCCESS;
}

static void ReadGeometry(TIFF *file, Page *page) {
  uint16_t planar = 0;
  uint16_t compression = 0;
  (void)TIFFGetField(file, TIFFTAG_IMAGEWIDTH, &page->width);
  (void)TIFFGetField(file, TIFFTAG_IMAGELENGTH, &page->height);
  (void)TIFFGetFieldDefaulted(file, TIFFTAG_IMAGEDEPTH, &page->depth);
  (void)TIFFGetFieldDefaulted(file, TIFFTAG_SAMPLESPERPIXEL, &page->samples);
  (void)TIFFGetFieldDefaulted(file, TIFFTAG_PLANARCONFIG, &planar);
  (void)TIFFGetFieldDefaulted(file, TIFFTAG_COMPRESSION, &compression);
  page->interleaved = planar != PLANARCONFIG_SEPARATE || page->samples == 1;
  page->plain = !TIFFIsTiled(file) && compression == COMPRESSION_NONE && page->interleaved;
  page->pieceWidth = page->width;
  page->pieceDepth = 1;
  if (TIFFIsTiled(file)) {
    (void)TIFFGetField(file, TIFFTAG_TILEWIDTH, &page->pieceWidth);
    (void)TIFFGetField(file, TIFFTAG_TILELENGTH, &page->pieceHeight);
    (void)TIFFGetFieldDefaulted(file, TIFFTAG_TILEDEPTH, &page->pieceDepth);
  } else {
    (void)TIFFGetFieldDefaulted(file, TIFFTAG_ROWSPERSTRIP, &page->pieceHeight);
    page->pieceHeight = PetscMin(page->pieceHeight, page->height);
  }
}

static PetscErrorCode RequireCodec(const Source *source, TIFF *file) {
  static const struct {
    uint16_t number;
    const char *name;
  } known[] = {{7, "JPEG"},          {22610, "JPEG XR"},   {33003, "JPEG 2000"},
               {33004, "JPEG 2000"}, {33005, "JPEG 2000"}, {34712, "JPEG 2000"},
               {34887, "LERC"},      {34925, "LZMA"},      {34933, "PNG"},
               {34934, "JPEG XR"},   {50000, "Zstandard"}, {50001, "WebP"},
               {50002, "JPEG XL"}};
  uint16_t number = 0;
  const char *name = "a method";
  (void)TIFFGetFieldDefaulted(file, TIFFTAG_COMPRESSION, &number);
  for (int k = 0; k < COUNT(known); k++) name = known[k].number == number ? known[k].name : name;
  RequireHere(
      number == COMPRESSION_NONE || TIFFIsCODECConfigured(number),
      "%s: the image is compressed by %s (number %d), which this libtiff lacks; save it with "
      "Deflate or LZW",
      source->path, name, number);
  return PETSC_SUCCESS;
}

PetscErrorCode PageDescribe(const Source *source, TIFF *file, bool lookUpTable, Page *page) {
  uint16_t bits = 0;
  uint16_t format = 0;
  uint16_t meaning = PHOTOMETRIC_MINISBLACK;
  *page = (Page){0};
  PetscCall(RequireCodec(source, file));
  ReadGeometry(file, page);
  (void)TIFFGetField(file, TIFFTAG_PHOTOMETRIC, &meaning);
  (void)TIFFGetFieldDefaulted(file, TIFFTAG_BITSPERSAMPLE, &bits);
  (void)TIFFGetFieldDefaulted(file, TIFFTAG_SAMPLEFORMAT, &format);
  page->scalar = (Scalar){format == SAMPLEFORMAT_IEEEFP ? 'f'
                          : format == SAMPLEFORMAT_INT  ? 'i'
                                                        : 'u',
                          bits / 8, false};
  RequireHere(format < SAMPLEFORMAT_COMPLEXINT,
              "%s: the image is complex; save complex numbers as .npy or .h5", source->path);
  RequireHere(page->samples == 1 || meaning <= PHOTOMETRIC_RGB,
              "%s: the image has colours other than RGB; save one grey channel", source->path);
  RequireHere(bits == 16 || bits == 32 || bits == 64 || (bits == 8 && page->scalar.kind != 'f'),
              "%s: images with %d bits a pixel are not read", source->path, bits);
  const double piece = (double)page->pieceWidth * page->pieceHeight * page->pieceDepth;
  const double pixels = fmax((double)page->width * page->height * page->depth, piece);
  RequireHere(piece > 0 && page->depth && pixels * page->samples <= 4e4 * (double)source->size,
              "%s: the image declares more than the file holds", source->path);
  RequireHere(
      page->depth == 1 || page->plain || TIFFIsTiled(file),
      "%s: a volume in one page is read from tiles or from plain strips; save a page a slice",
      source->path);
  return meaning == PHOTOMETRIC_PALETTE && !lookUpTable ? ReadPalette(source, file, page)
                                                        : PETSC_SUCCESS;
}

typedef struct {
  int64_t z, top, left, rows;
  int sample;
} Piece;

/* libtiff knows the strips of a page's first plane only. The others follow those in the file. */
static PetscErrorCode ReadBeyond(Stream *stream, TIFF *file, const Page *page, Piece piece,
                                 double *values) {
  const int64_t row = (int64_t)page->width * page->samples;
  const Scalar scalar = {page->scalar.kind, page->scalar.size, TIFFIsBigEndian(file)};
  Numbers numbers = StreamNumbers(stream, (int64_t)TIFFGetStrileOffset(file, 0), 0, scalar);
  return numbers.read(&numbers, (piece.z * page->height + piece.top) * row, piece.rows * row,
                      values);
}

/* libtiff's own reading of a tile stops after its first plane. Some codecs decode only a whole one.
 */
static tmsize_t ReadDeepTile(const Source *source, TIFF *file, uint32_t tile, void *to,
                             tmsize_t bytes) {
  SCRATCH(pool);
  char *raw = NULL;
  const uint64_t stored = TIFFGetStrileByteCount(file, tile);
  const bool good = stored <= (uint64_t)source->size && !PoolNew(&pool, stored, &raw) &&
                    TIFFReadRawTile(file, tile, raw, (tmsize_t)stored) == (tmsize_t)stored &&
                    TIFFReadFromUserBuffer(file, tile, raw, (tmsize_t)stored, to, bytes);
  return good ? bytes : -1;
}

static PetscErrorCode ReadPiece(const Source *source, TIFF *file, const Page *page, Piece piece,
                                double *values) {
  const uint16_t sample = (uint16_t)(page->interleaved ? 0 : piece.sample);
  const int64_t row = (int64_t)page->pieceWidth * (page->interleaved ? page->samples : 1);
  const tmsize_t before = piece.z % page->pieceDepth * page->pieceHeight * row * page->scalar.size;
  const tmsize_t bytes = piece.rows * row * page->scalar.size;
  const tmsize_t whole = row * page->pieceHeight * page->pieceDepth * page->scalar.size;
  const uint32_t top = (uint32_t)piece.top;
  const uint32_t index = TIFFIsTiled(file) ? TIFFComputeTile(file, (uint32_t)piece.left, top,
                                                             (uint32_t)piece.z, sample)
                                           : TIFFComputeStrip(file, top, sample);
  const tmsize_t got = !TIFFIsTiled(file)     ? TIFFReadEncodedStrip(file, index, values, bytes)
                       : page->pieceDepth > 1 ? ReadDeepTile(source, file, index, values, whole)
                                              : TIFFReadEncodedTile(file, index, values, bytes);
  RequireHere(got >= before + bytes, "%s: the TIFF file is truncated or damaged at row %" PRId64,
              source->path, piece.top + 1);
  if (before) memmove(values, (char *)values + before, (size_t)bytes);
  DecodeScalars(page->scalar, values, piece.rows * row, values);
  return PETSC_SUCCESS;
}

/* Leaves one value a pixel. A palette's levels have 16 bits, of which the image's number are kept.
 */
static void KeepSample(const Page *page, Piece piece, double *values) {
  const int64_t count = piece.rows * page->pieceWidth;
  const unsigned unused = page->scalar.size == 1 ? 8 : 0;
  for (int64_t k = 0; page->interleaved && page->samples > 1 && k < count; k++)
    values[k] = values[k * page->samples + piece.sample];
  for (int64_t k = 0; page->greys && k < count; k++)
    values[k] = page->greys[(size_t)values[k]] >> unused;
}

PetscErrorCode PageScan(const Source *source, TIFF *file, const Page *page, int64_t z, int sample,
                        int64_t origin, Sink *sink) {
  SCRATCH(pool);
  STREAM(stream);
  double *values = NULL;
  const bool beyond = z > 0 && page->plain;
  if (beyond) PetscCall(StreamOpen(source->path, &stream));
  PetscCall(PoolNew(&pool,
                    (size_t)page->pieceWidth * page->pieceHeight * page->pieceDepth * page->samples,
                    &values));
  for (Piece piece = {.z = z, .sample = sample}; piece.top < page->height;
       piece.top += page->pieceHeight) {
    piece.rows = PetscMin(page->pieceHeight, page->height - piece.top);
    const int64_t first = origin + piece.top * page->width;
    if (first >= sink->end || first + piece.rows * page->width <= sink->first) continue;
    for (piece.left = 0; piece.left < page->width; piece.left += page->pieceWidth) {
      PetscCall(beyond ? ReadBeyond(&stream, file, page, piece, values)
                       : ReadPiece(source, file, page, piece, values));
      KeepSample(page, piece, values);
      for (int64_t r = 0; r < piece.rows; r++) {
        SinkRun(sink, first + r * page->width + piece.left,
                PetscMin(page->pieceWidth, page->width - piece.left),
                values + r * page->pieceWidth);
      }
    }
  }
  return PETSC_SUCCESS;
}
