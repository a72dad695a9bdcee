/* The table of formats, and the choice among them. */
#include "io/format.h"

#include "io/numbers.h"

#include <strings.h>
#include <sys/stat.h>

enum { HEAD = 1024 };

static bool IsZip(Head head) {
  return !memcmp(head.bytes, "PK\x03\x04", 4) || !memcmp(head.bytes, "PK\x05\x06", 4);
}

/* The signature may follow a user block of 512 bytes, as in MATLAB's version 7.3, or of a greater
 * power of 2. */
static bool IsHdf5(Head head) {
  bool found = !memcmp(head.bytes, "\x89HDF", 4) || !memcmp(head.bytes + 512, "\x89HDF", 4);
  for (int64_t at = HEAD; !found && at < head.source->size; at *= 2)
    found = FileHasAt(head.source->path, at, "\x89HDF\r\n\x1a\n");
  return found;
}

/* Version 4 has no signature. A variable opens with its type, rows, columns, whether it is complex,
 * and the length of its name with the closing 0. The type's thousands are 1 if it is big-endian. */
static bool IsMatlab4(Head head) {
  const bool big = !head.bytes[0] && head.bytes[2];
  const char *name = head.bytes + 20;
  double words[5];
  DecodeScalars((Scalar){'u', 4, big}, head.bytes, COUNT(words), words);
  const double type = words[0] - 1000 * big;
  return type >= 0 && type <= 52 && fmod(type, 10) <= 2 && words[3] <= 1 && words[4] >= 2 &&
         words[4] == (double)strnlen(name, NAME_LENGTH) + 1;
}

static bool IsMatlab(Head head) {
  return IsMatlab4(head) || !memcmp(head.bytes + 124, "\0\1IM", 4) ||
         !memcmp(head.bytes + 124, "\1\0MI", 4);
}

static bool IsTiff(Head head) {
  static const char signatures[][4] = {"II*", "II+", {'M', 'M', 0, '*'}, {'M', 'M', 0, '+'}};
  for (int k = 0; k < COUNT(signatures); k++) {
    if (!memcmp(head.bytes, signatures[k], 4)) return true;
  }
  return false;
}

static bool IsPng(Head head) {
  return !memcmp(head.bytes, "\x89PNG", 4);
}

static bool IsFits(Head head) {
  return !memcmp(head.bytes, "SIMPLE  =", 9);
}

#ifdef ABPG_HAVE_ZIP
#define NPZ .list = NpzList, .scan = NpzScan
#else
#define NPZ .missing = "libzip"
#endif
#ifdef ABPG_HAVE_HDF5
#define HDF5 .list = Hdf5List, .scan = Hdf5Scan, .write = Hdf5Write
#else
#define HDF5 .missing = "HDF5"
#endif
#ifdef ABPG_HAVE_MATIO
#define MATLAB .list = MatlabList, .scan = MatlabScan, .write = MatlabWrite
#else
#define MATLAB .missing = "matio"
#endif
#ifdef ABPG_HAVE_TIFF
#define TIFF .list = TiffList, .scan = TiffScan, .write = TiffWrite
#define TIFF_FOLDER .list = TiffFolderList, .scan = TiffFolderScan
#else
#define TIFF .missing = "libtiff"
#define TIFF_FOLDER TIFF
#endif
#ifdef ABPG_HAVE_CFITSIO
#define FITS .list = FitsList, .scan = FitsScan, .write = FitsWrite
#else
#define FITS .missing = "CFITSIO"
#endif
#ifdef ABPG_HAVE_PNG
#define PNG .list = PngList, .scan = PngScan, .write = PngWrite
#else
#define PNG .missing = "libpng"
#endif

#define EVERY_SAMPLE .writesSingle = true, .writesLevels = true

static const Format folderFormat = {"numbered TIFF", TIFF_FOLDER};

/* The first that recognises a file reads it. */
static const Format *const formats[] = {
    &bartFormat,
    &npyFormat,
    &petscFormat,
    &(const Format){"NumPy archive", .recognise = IsZip, NPZ},
    &(const Format){"HDF5",
                    {".h5", ".hdf5"},
                    .recognise = IsHdf5,
                    HDF5,
                    EVERY_SAMPLE,
                    .ofComplex = WRITES_PAIRS},
    &(const Format){"MATLAB", {".mat"}, .recognise = IsMatlab, MATLAB, .ofComplex = WRITES_PAIRS},
    &(const Format){"TIFF",
                    {".tif", ".tiff"},
                    .recognise = IsTiff,
                    TIFF,
                    EVERY_SAMPLE,
                    .ofComplex = WRITES_MODULUS},
    &(const Format){"FITS",
                    {".fits", ".fit", ".fts"},
                    .recognise = IsFits,
                    FITS,
                    EVERY_SAMPLE,
                    .ofComplex = WRITES_MODULUS},
    &(const Format){"PNG",
                    {".png"},
                    .recognise = IsPng,
                    PNG,
                    .writesLevels = true,
                    .ofComplex = WRITES_MODULUS},
    &octaveFormat,
    &marketFormat,
    &libsvmFormat,
    &tableFormat,
};

static PetscErrorCode RequireLibrary(MPI_Comm comm, const Format *format, const char *path) {
  Require(comm, !format->missing,
          "%s: %s files need the library %s, which this abpg was built without", path, format->name,
          format->missing);
  return PETSC_SUCCESS;
}

static bool IsText(const char *text, size_t length) {
  for (size_t k = 0; k < PetscMin(length, HEAD); k++) {
    if ((unsigned char)text[k] < '\t') return false;
  }
  return true;
}

PetscErrorCode FormatRecognise(Source *source) {
  STREAM(stream);
  TEXT(text);
  char bytes[HEAD] = "";
  size_t got = 0;
  struct stat about;
  if (!stat(source->path, &about) && S_ISDIR(about.st_mode)) {
    source->format = &folderFormat;
    RequireHere(!folderFormat.missing, "%s is a directory", source->path);
    return PETSC_SUCCESS;
  }
  PetscCall(StreamOpen(source->path, &stream));
  PetscCall(StreamRead(&stream, bytes, sizeof bytes, &got));
  RequireHere(got > 0, "%s: the file is empty", source->path);
  PetscCall(TextOpen(source->path, &text));
  const bool isText = IsText(text.buffer, text.filled);
  text.buffer[PetscMin(text.filled, TEXT_BUFFER - 1)] = 0;
  const Head head = {bytes, isText ? text.buffer + text.at : NULL, source};
  source->size = stream.size;
  source->checksum = (uint32_t)crc32(0, (const Bytef *)bytes, HEAD);
  source->serial = stream.compressed || (isText && text.encoding != BYTES);
  for (int k = 0; k < COUNT(formats); k++) {
    source->format = formats[k];
    if (formats[k]->recognise(head))
      return RequireLibrary(PETSC_COMM_SELF, formats[k], source->path);
  }
  RequireHere(memcmp(bytes, "Octave-1-", 9) != 0,
              "%s: Octave's binary format is not read; save with -v7 or -hdf5", source->path);
  RequireHere(memcmp(bytes, "CDF", 3) != 0,
              "%s: classic netCDF is not read; convert it with nccopy -k nc4", source->path);
  return Refuse(PETSC_COMM_SELF,
                "%s: not a format that abpg reads (.npy, .npz, Matrix Market, PETSc binary, HDF5, "
                "MATLAB, Octave, LIBSVM, CSV or text, TIFF, PNG, FITS, BART)",
                source->path);
}

bool HasExtension(const char *path, const char *extension) {
  return strlen(path) >= strlen(extension) &&
         !strcasecmp(path + strlen(path) - strlen(extension), extension);
}

PetscErrorCode FormatForWriting(MPI_Comm comm, const char *path, const Format **format) {
  char known[256] = "";
  for (int k = 0; k < COUNT(formats); k++) {
    for (int e = 0; e < COUNT(formats[k]->extensions) && formats[k]->extensions[e]; e++) {
      const char *extension = formats[k]->extensions[e];
      *format = formats[k];
      if (HasExtension(path, extension)) return RequireLibrary(comm, *format, path);
      (void)snprintf(known + strlen(known), sizeof known - strlen(known), " %s", extension);
    }
  }
  *format = &npyFormat;
  Require(comm, !strcmp(path, "/dev/null"), "%s: the extension must name a format:%s", path, known);
  return PETSC_SUCCESS;
}
