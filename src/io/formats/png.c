/* Grey PNG images. Reading gives the stored levels. Writing is for a look: 8 bits, from the least
 * value to the greatest, or 16-bit levels; with the slices of a stack one below the other. */
#include "io/numbers.h"

#include <errno.h>
#include <png.h>

typedef struct {
  FILE *file;
  png_structp png;
  png_infop info;
  bool writing;
  Pool pool;
  unsigned char *pixels;
  double *row;
  double least, greatest;
} Picture;

static void PictureClose(Picture *picture) {
  if (picture->writing) png_destroy_write_struct(&picture->png, &picture->info);
  if (!picture->writing) png_destroy_read_struct(&picture->png, &picture->info, NULL);
  if (picture->file) (void)fclose(picture->file);
  PoolFree(&picture->pool);
}

#define PICTURE(name) __attribute__((cleanup(PictureClose))) Picture name = {0}

static void OnError(png_structp png, png_const_charp message) {
  png_longjmp(png, 1);
}

static void OnWarning(png_structp png, png_const_charp message) {}

static PetscErrorCode Open(const Source *source, Picture *picture) {
  picture->file = fopen(source->path, "rbe");
  picture->png = png_create_read_struct(PNG_LIBPNG_VER_STRING, NULL, OnError, OnWarning);
  picture->info = png_create_info_struct(picture->png);
  RequireHere(picture->file && picture->info, "%s: %s", source->path, strerror(errno));
  if (setjmp(png_jmpbuf(picture->png)))
    return Refuse(PETSC_COMM_SELF, "%s: the PNG file is truncated or damaged", source->path);
  png_init_io(picture->png, picture->file);
  png_read_info(picture->png, picture->info);
  if (png_get_color_type(picture->png, picture->info) == PNG_COLOR_TYPE_PALETTE)
    png_set_palette_to_rgb(picture->png);
  png_set_packing(picture->png);
  (void)png_set_interlace_handling(picture->png);
  png_read_update_info(picture->png, picture->info);
  return PETSC_SUCCESS;
}

PetscErrorCode PngList(Source *source) {
  PICTURE(picture);
  Array *array = NULL;
  PetscCall(Open(source, &picture));
  const int64_t extents[2] = {png_get_image_height(picture.png, picture.info),
                              png_get_image_width(picture.png, picture.info)};
  PetscCall(SourceAdd(source, "", 2, extents, &array));
  array->single = true;
  if (ArraySize(array) > 8 * 1100 * (double)source->size)
    array->obstacle = "declares more than the file holds";
  return PETSC_SUCCESS;
}

static PetscErrorCode Decode(const Source *source, const Picture *picture, png_bytep *rows) {
  if (setjmp(png_jmpbuf(picture->png)))
    return Refuse(PETSC_COMM_SELF, "%s: the PNG file is truncated or damaged", source->path);
  png_read_image(picture->png, rows);
  png_read_end(picture->png, NULL);
  return PETSC_SUCCESS;
}

PetscErrorCode PngScan(const Source *source, const Array *array, Sink *sink) {
  PICTURE(picture);
  png_bytep *rows = NULL;
  PetscCall(Open(source, &picture));
  const size_t height = png_get_image_height(picture.png, picture.info);
  const size_t rowBytes = png_get_rowbytes(picture.png, picture.info);
  const int64_t channels = png_get_channels(picture.png, picture.info);
  const Scalar scalar = {'u', png_get_bit_depth(picture.png, picture.info) / 8, true};
  RequireHere((int64_t)height == array->extents[0] &&
                  (int64_t)rowBytes == sink->columns * channels * scalar.size,
              "%s changed while it was being read", source->path);
  PetscCall(PoolNew(&picture.pool, height * rowBytes, &picture.pixels));
  PetscCall(PoolNew(&picture.pool, rowBytes, &picture.row));
  PetscCall(PoolNew(&picture.pool, height, &rows));
  for (size_t i = 0; i < height; i++) rows[i] = picture.pixels + i * rowBytes;
  PetscCall(Decode(source, &picture, rows));
  for (int64_t i = sink->firstRow; i < sink->endRow; i++) {
    DecodeScalars(scalar, rows[i], sink->columns * channels, picture.row);
    for (int64_t j = 0; j < sink->columns; j++) {
      const double *pixel = picture.row + j * channels;
      RequireHere(channels < 3 || (pixel[0] == pixel[1] && pixel[0] == pixel[2]),
                  "%s: the image has colours, as at row %" PRId64 ", column %" PRId64
                  "; save one grey channel",
                  source->path, i + 1, j + 1);
      SinkEntry(sink, i, j, pixel[0]);
    }
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode FindRange(const Feed *feed, int64_t row, const double *values,
                                void *context) {
  Picture *picture = context;
  for (int64_t j = 0; j < feed->extents[1]; j++) {
    picture->least = fmin(picture->least, values[j]);
    picture->greatest = fmax(picture->greatest, values[j]);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode WriteRow(const Feed *feed, int64_t row, const double *values, void *context) {
  const Picture *picture = context;
  for (int64_t j = 0; j < feed->extents[1]; j++) {
    const double level = 255 * (values[j] - picture->least) / (picture->greatest - picture->least);
    if (!feed->levels) picture->pixels[j] = level > 0 ? (unsigned char)lround(fmin(level, 255)) : 0;
    if (feed->levels) png_save_uint_16(picture->pixels + 2 * j, (unsigned)values[j]);
  }
  if (setjmp(png_jmpbuf(picture->png))) return FeedFail(feed, NULL);
  if (row == 0) {
    png_init_io(picture->png, picture->file);
    png_set_user_limits(picture->png, PNG_UINT_31_MAX, PNG_UINT_31_MAX);
    png_set_IHDR(picture->png, picture->info, (png_uint_32)feed->extents[1],
                 (png_uint_32)feed->extents[0], feed->levels ? 16 : 8, PNG_COLOR_TYPE_GRAY,
                 PNG_INTERLACE_NONE, PNG_COMPRESSION_TYPE_DEFAULT, PNG_FILTER_TYPE_DEFAULT);
    if (feed->modulus)
      png_set_text(
          picture->png, picture->info,
          &(png_text){PNG_TEXT_COMPRESSION_NONE, "Description", "the modulus of a complex image"},
          1);
    png_write_info(picture->png, picture->info);
  }
  png_write_row(picture->png, picture->pixels);
  if (row + 1 == feed->extents[0]) png_write_end(picture->png, NULL);
  return PETSC_SUCCESS;
}

PetscErrorCode PngWrite(Feed *feed, const char *path) {
  PICTURE(picture);
  FeedFlatten(feed);
  picture = (Picture){
      .file = fopen(path, "wbe"), .writing = true, .least = INFINITY, .greatest = -INFINITY};
  picture.png = png_create_write_struct(PNG_LIBPNG_VER_STRING, NULL, OnError, OnWarning);
  picture.info = png_create_info_struct(picture.png);
  if (!picture.file || !picture.info) return FeedFail(feed, NULL);
  PetscCall(PoolNew(&picture.pool, 2 * feed->extents[1], &picture.pixels));
  PetscCall(FeedRuns(feed, feed->extents[1], FindRange, &picture));
  PetscCall(FeedRuns(feed, feed->extents[1], WriteRow, &picture));
  return fflush(picture.file) ? FeedFail(feed, NULL) : PETSC_SUCCESS;
}
