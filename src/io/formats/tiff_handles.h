/* TIFF files that close themselves. */
#pragma once

#include <tiffio.h>

typedef struct {
  TIFF *file;
  TIFFErrorHandler error, warning;
} Image;

static inline void ImageClose(Image *image) {
  if (image->file) TIFFClose(image->file);
  (void)TIFFSetErrorHandler(image->error);
  (void)TIFFSetWarningHandler(image->warning);
}

/* libtiff prints unless its handlers are taken away. */
static inline Image ImageOpen(const char *path, const char *mode) {
  Image image = {NULL, TIFFSetErrorHandler(NULL), TIFFSetWarningHandler(NULL)};
  image.file = TIFFOpen(path, mode);
  return image;
}

#define IMAGE(name) __attribute__((cleanup(ImageClose))) Image name
