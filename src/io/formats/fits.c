/* The images of a FITS file, through CFITSIO. A path is only a path: CFITSIO's filters and URLs are
 * not used. An array has the order that astropy gives it, with NAXIS1 last. */
#include "io/numbers.h"

#include <fitsio.h>
#include <sys/stat.h>
#include <unistd.h>

enum { MOST_AXES = 9 };

static void FitsClose(fitsfile **file) {
  int status = 0;
  if (*file) (void)fits_close_file(*file, &status);
  fits_clear_errmsg();
}

#define FITS(name) __attribute__((cleanup(FitsClose))) fitsfile *name = NULL

static PetscErrorCode Check(const char *path, int status) {
  char cause[FLEN_STATUS] = "";
  fits_get_errstatus(status, cause);
  RequireHere(!status, "%s: the FITS file is truncated or damaged (%s)", path, cause);
  return PETSC_SUCCESS;
}

/* Radio and cube images carry axes of length 1, which are dropped down to three. */
static PetscErrorCode AddImage(Source *source, fitsfile *file, int number) {
  LONGLONG axes[MOST_AXES] = {0};
  LONGLONG addresses[3] = {0};
  int64_t extents[MOST_AXES];
  char name[FLEN_VALUE] = "";
  int count = 0;
  int bits = 0;
  int dimensions = 0;
  int status = 0;
  Array *array = NULL;
  (void)fits_get_img_paramll(file, MOST_AXES, &bits, &count, axes, &status);
  (void)fits_get_hduaddrll(file, addresses, addresses + 1, addresses + 2, &status);
  PetscCall(Check(source->path, status));
  if (!count) return PETSC_SUCCESS;
  for (int k = PetscMin(count, MOST_AXES) - 1; k >= 0; k--) {
    if (axes[k] != 1 || count <= 3 || k < 2) extents[dimensions++] = axes[k];
  }
  if (fits_read_key_str(file, "EXTNAME", name, NULL, &(int){0}) && number == 1)
    (void)snprintf(name, sizeof name, "PRIMARY");
  /* Extensions that share a name are SCI, SCI,2 and so on. */
  const size_t length = strlen(name);
  int version = 1;
  for (int k = 0; length && k < source->count; k++) {
    const char *other = source->arrays[k].name;
    version += !strncmp(other, name, length) && (!other[length] || other[length] == ',');
  }
  if (version > 1) (void)snprintf(name + length, sizeof name - length, ",%d", version);
  PetscCall(SourceAdd(source, name, count > MOST_AXES ? count : dimensions, extents, &array));
  const bool scaled =
      !fits_read_key_str(file, "BSCALE", name, NULL, &(int){0}) && strtod(name, NULL) != 1;
  const bool packed = fits_is_compressed_image(file, &status);
  array->place = number;
  array->single = !scaled && (bits == FLOAT_IMG || bits == BYTE_IMG || bits == SHORT_IMG) &&
                  (fits_read_key_str(file, "BZERO", name, NULL, &(int){0}) ||
                   (bits > 0 && strtod(name, NULL) == 32768));
  const double end = packed ? (double)addresses[2] - 2879
                            : (double)addresses[1] + ArraySize(array) * abs(bits) / 8;
  RequireHere(end <= (double)source->size,
              "%s: the FITS file is truncated: its header declares %.0f bytes, more than it holds",
              source->path, end);
  return PETSC_SUCCESS;
}

/* The place of the first image that has this EXTNAME and EXTVER, or -1. */
static int FindVersion(const Source *source, fitsfile *file, const char *name, int64_t version) {
  for (int k = 0; k < source->count; k++) {
    char own[FLEN_VALUE] = "";
    LONGLONG stated = 1;
    (void)fits_movabs_hdu(file, (int)source->arrays[k].place, NULL, &(int){0});
    (void)fits_read_key_str(file, "EXTNAME", own, NULL, &(int){0});
    if (fits_read_key_lnglng(file, "EXTVER", &stated, NULL, &(int){0})) stated = 1;
    if (!strcmp(own, name) && stated == version) return k;
  }
  return -1;
}

/* astropy and IRAF take the 2 of SCI,2 for EXTVER, which need not count the file's extensions. It
 * serves where that count finds nothing. */
static PetscErrorCode CompareVersion(Source *source, fitsfile *file) {
  const char *comma = source->name ? strrchr(source->name, ',') : NULL;
  char name[NAME_LENGTH];
  int64_t version = 0;
  if (!comma || !ParseIndex(comma + 1, &version)) return PETSC_SUCCESS;
  (void)snprintf(name, sizeof name, "%.*s", (int)(comma - source->name), source->name);
  const int meant = FindVersion(source, file, name, version);
  for (int k = 0; k < source->count; k++) {
    LONGLONG stated = 0;
    if (strcmp(source->arrays[k].name, source->name) != 0) continue;
    (void)fits_movabs_hdu(file, (int)source->arrays[k].place, NULL, &(int){0});
    const bool numbered = !fits_read_key_lnglng(file, "EXTVER", &stated, NULL, &(int){0});
    char other[64] = "no extension has that EXTVER";
    if (meant == k || (meant < 0 && !numbered)) return PETSC_SUCCESS;
    if (meant >= 0)
      (void)snprintf(other, sizeof other, "the one with that EXTVER is FILE:%d", meant + 1);
    return SourceWarn(source,
                      "%s: %s counts the extensions %s in the file's order, where astropy goes by "
                      "EXTVER; %s",
                      source->path, source->name, name, other);
  }
  if (meant >= 0) (void)snprintf(source->arrays[meant].name, NAME_LENGTH, "%s", source->name);
  return PETSC_SUCCESS;
}

PetscErrorCode FitsList(Source *source) {
  FITS(file);
  int status = 0;
  int kind = IMAGE_HDU;
  (void)fits_open_diskfile(&file, source->path, READONLY, &status);
  PetscCall(Check(source->path, status));
  for (int number = 1; !fits_movabs_hdu(file, number, &kind, &status); number++) {
    if (kind == IMAGE_HDU) PetscCall(AddImage(source, file, number));
  }
  PetscCall(Check(source->path, status == END_OF_FILE ? 0 : status));
  RequireHere(source->count, "%s holds no image; abpg does not read FITS tables", source->path);
  return CompareVersion(source, file);
}

typedef struct {
  fitsfile *file;
  const char *path;
} Opened;

/* An integer that is BLANK becomes NaN. */
static PetscErrorCode ReadPixels(Numbers *numbers, int64_t first, int64_t count, double *out) {
  const Opened *opened = numbers->handle;
  int status = 0;
  (void)fits_read_img(opened->file, TDOUBLE, first + 1, count, &(double){NAN}, out, &(int){0},
                      &status);
  return Check(opened->path, status);
}

PetscErrorCode FitsScan(const Source *source, const Array *array, Sink *sink) {
  FITS(file);
  int status = 0;
  (void)fits_open_diskfile(&file, source->path, READONLY, &status);
  (void)fits_movabs_hdu(file, (int)array->place, NULL, &status);
  PetscCall(Check(source->path, status));
  return ScanDense(array, &(Numbers){ReadPixels, .handle = &(Opened){file, source->path}}, false,
                   sink);
}

static PetscErrorCode WriteRow(const Feed *feed, int64_t index, const double *values, void *file) {
  const int64_t length = feed->extents[feed->dimensions - 1];
  int status = 0;
  return fits_write_img(file, TDOUBLE, index * length + 1, length, (void *)values, &status)
             ? FeedFail(feed, NULL)
             : PETSC_SUCCESS;
}

/* All but those that describe how the data were stored, or which values they had. */
static void CopyCards(const Feed *feed, fitsfile *to) {
  FITS(from);
  int status = 0;
  int count = 0;
  (void)fits_open_diskfile(&from, feed->origin, READONLY, &status);
  (void)fits_movabs_hdu(from, (int)feed->originPlace, NULL, &status);
  (void)fits_get_hdrspace(from, &count, NULL, &status);
  bool kept = false;
  for (int k = 1; k <= count && !status; k++) {
    char card[FLEN_CARD] = "";
    (void)fits_read_record(from, k, card, &status);
    const int kind = fits_get_keyclass(card);
    if (kind != TYP_CONT_KEY)
      kept = kind >= TYP_WCS_KEY || (feed->sameUnit && !strncmp(card, "BUNIT ", 6));
    if (kept) (void)fits_write_record(to, card, &(int){0});
  }
}

/* CFITSIO only makes a file that does not exist, so the draft is made anew with its permissions.
 * Levels are stored with their scale, which gives a reader the values back. */
PetscErrorCode FitsWrite(Feed *feed, const char *path) {
  enum { MIDDLE = 32768 };
  FITS(file);
  struct stat about;
  LONGLONG axes[3];
  int status = 0;
  if (lstat(path, &about) || !S_ISREG(about.st_mode))
    return FeedFail(feed, "FITS needs a regular file");
  if (unlink(path) || fits_create_diskfile(&file, path, &status) || chmod(path, about.st_mode))
    return FeedFail(feed, NULL);
  for (int k = 0; k < feed->dimensions; k++) axes[k] = feed->extents[feed->dimensions - 1 - k];
  (void)fits_create_imgll(file,
                          feed->levels   ? SHORT_IMG
                          : feed->single ? FLOAT_IMG
                                         : DOUBLE_IMG,
                          feed->dimensions, axes, &status);
  if (feed->modulus) (void)fits_write_comment(file, "the modulus of a complex image", &status);
  if (feed->origin && !status) CopyCards(feed, file);
  if (feed->command) (void)fits_write_history(file, feed->command, &status);
  if (feed->levels) {
    (void)fits_write_key_dbl(file, "BSCALE", feed->step, -17, NULL, &status);
    (void)fits_write_key_dbl(file, "BZERO", feed->low + MIDDLE * feed->step, -17, NULL, &status);
    (void)fits_set_hdustruc(file, &status);
    (void)fits_set_bscale(file, 1, MIDDLE, &status);
  }
  if (status) return FeedFail(feed, NULL);
  PetscCall(FeedRuns(feed, axes[0], WriteRow, file));
  (void)fits_close_file(file, &status);
  file = NULL;
  const bool whole =
      !status && !stat(path, &about) && about.st_size > FeedSize(feed) * FeedSampleBytes(feed);
  return whole ? PETSC_SUCCESS : FeedFail(feed, NULL);
}
