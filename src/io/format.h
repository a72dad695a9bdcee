/* A file format: how to recognise it, list and read its arrays, and write one. Unless it says so,
 * no call here is collective: every rank reads a part for itself, and rank 0 writes. */
#pragma once

#include "io/feed.h"
#include "io/file_options.h"
#include "io/names.h"
#include "io/sink.h"
#include "io/text.h"

#include <limits.h>

enum { NAME_LENGTH = 256, MOST_ARRAYS = 1024, MOST_WARNINGS = 4 };

typedef struct {
  char name[NAME_LENGTH];
  int dimensions; /* 1 to 3 */
  int64_t extents[3];
  int64_t stack; /* 0, or the first of four extents, of which the first two are then given as one */
  bool sparse, pairs;   /* the second: it is complex */
  bool single;          /* a float holds every value exactly */
  bool serial;          /* it can only be read from its start, so one rank does that */
  int64_t stored;       /* a sparse array's entries, at most */
  const char *obstacle; /* why it cannot be read, as in "is empty"; or NULL */
  int64_t place;        /* the format's own note of where it is */
} Array;

typedef struct Format Format;

typedef struct {
  const Format *format;
  const char *path;
  const char *name; /* of FILE:NAME, or NULL */
  FileOptions options;
  Pool pool;
  int64_t size;      /* bytes, at most */
  uint32_t checksum; /* of its start */
  bool serial;       /* as for an array */
  int64_t expected;  /* the entries that the caller expects, or 0 */
  bool wantsMatrix;
  bool takesWords;      /* as the labels in a table of one column */
  bool takesNames;      /* for the entries of a vector */
  Names wanted;         /* the matrix's columns or the vector's entries, in their order; or none */
  const char *wantedBy; /* the file that has those names */
  int count;
  Array *arrays;
  bool hasMore;             /* than those */
  int64_t channels, frames; /* of an image that states them, or 0 */
  int statedAxes;
  int64_t *stated;          /* BART's extents, with those of length 1 */
  const char **columnNames; /* of a table's matrix, ending with NULL; or NULL */
  const char *words[2];     /* that a table's b has for 0 and 1, or NULL */
  bool hasIntercept;        /* among the named entries */
  double intercept;
  const char *warnings[MOST_WARNINGS + 1]; /* ending with NULL */
  void *state;                             /* the format's own, in the pool */
  /* Of a text that is read in parts: the survey's tally where this rank's begins, and its end. */
  TextMark *tally;
  int64_t end;
} Source;

/* A first pass over a text, each rank on its own part. A tally is what has been found up to a line.
 * It begins with a TextMark and has no pointers, and `list` sets the first. */
typedef struct {
  size_t size;
  /* Goes on to the source's `end`. */
  PetscErrorCode (*read)(const Source *source, TextMark *tally);
  /* Turns the first tally into one to begin any later part with. May be NULL. */
  void (*guess)(TextMark *tally);
  /* Adds such a part but for its mark, unless it has to be read again from the true tally. */
  bool (*merge)(const Source *source, TextMark *sum, const TextMark *next);
  /* Adds the arrays. May be NULL. */
  PetscErrorCode (*finish)(Source *source, TextMark *sum);
} Survey;

/* The start of a file. */
typedef struct {
  const char *bytes;    /* padded with zeros to 1 KB */
  const char *text;     /* decoded; NULL if the file is binary */
  const Source *source; /* for a signature further on */
} Head;

struct Format {
  const char *name;
  const char *extensions[4]; /* for writing */
  const char *missing;       /* the library that this build lacks for it, or NULL */
  bool (*recognise)(Head head);
  PetscErrorCode (*list)(Source *source);
  PetscErrorCode (*scan)(const Source *source, const Array *array, Sink *sink);
  PetscErrorCode (*write)(Feed *feed, const char *path); /* may be NULL */
  const Survey *survey;                                  /* may be NULL */
  bool writesSingle, writesLevels;
  enum { NO_COMPLEX, WRITES_PAIRS, WRITES_MODULUS } ofComplex;
};

#define SOURCE(name) \
  __attribute__((cleanup(SourceClose))) Source name = {.options = NO_FILE_OPTIONS}

/* Finds the file and the format of FILE or FILE:NAME. `name` is NULL or within `path`. */
PetscErrorCode SourceLocate(const char *path, Source *source, const char **name);

/* The same, and lists its arrays. */
PetscErrorCode SourceOpen(const char *path, Source *source, const char **name);

/* Collective. Completes the list. */
PetscErrorCode SourceSurvey(MPI_Comm comm, Source *source);

/* Collective. Refuses a file of which the ranks have found different things; at most 8. */
PetscErrorCode SourceRequireAlike(MPI_Comm comm, const Source *source, const int64_t *found,
                                  int count);
void SourceClose(Source *source);
PetscErrorCode SourceChoose(const Source *source, const char *name, AbpgArray which,
                            const Array **array);

/* Notes how something that has two readings was read. All ranks must do so alike. */
__attribute__((format(printf, 2, 3))) PetscErrorCode SourceWarn(Source *source, const char *format,
                                                                ...);

/* For `list`: appends an array with these extents. None is a scalar. */
PetscErrorCode SourceAdd(Source *source, const char *name, int dimensions, const int64_t *extents,
                         Array **array);

/* For `list`: turns the latest array, which has these four extents, into a stack if that is
 * allowed. */
void SourceStack(const Source *source, const int64_t extents[4], Array *array);

double ArraySize(const Array *array);
const char *ArrayExtentsText(const Array *array, char text[80]);

/* Sets the format and the size from the path. */
PetscErrorCode FormatRecognise(Source *source);
bool HasExtension(const char *path, const char *extension);
PetscErrorCode FormatForWriting(MPI_Comm comm, const char *path, const Format **format);

extern const Format bartFormat, npyFormat, petscFormat, marketFormat, libsvmFormat, octaveFormat,
    tableFormat;
const char *BartHeaderOf(const char *path, char name[PATH_MAX]);
PetscErrorCode TableWrite(Feed *feed, const char *path);

/* Gives the matrix at least so many columns: the file does not show those whose entries are all 0.
 */
PetscErrorCode LibsvmWiden(Source *source, int64_t columns);

/* If a table is a list of named values or of categories, this lists it as that format. */
PetscErrorCode ListTry(Source *source);

/* Of a located source: the names of such a list, in the pool, or none. */
PetscErrorCode ListGetNames(Source *source, Pool *pool, Names *names);

/* The formats that need a library; format.c knows their signatures without it. */
PetscErrorCode NpzList(Source *source);
PetscErrorCode NpzScan(const Source *source, const Array *array, Sink *sink);
PetscErrorCode Hdf5List(Source *source);
PetscErrorCode Hdf5Scan(const Source *source, const Array *array, Sink *sink);
PetscErrorCode Hdf5Write(Feed *feed, const char *path);
void Hdf5VisitParts(const char *path, AbpgPartFn *visit, void *context);
PetscErrorCode MatlabList(Source *source);
PetscErrorCode MatlabScan(const Source *source, const Array *array, Sink *sink);
PetscErrorCode MatlabWrite(Feed *feed, const char *path);
PetscErrorCode TiffList(Source *source);
PetscErrorCode TiffScan(const Source *source, const Array *array, Sink *sink);
PetscErrorCode TiffScanFrom(const Source *source, const Array *array, int64_t origin, Sink *sink);
PetscErrorCode TiffWrite(Feed *feed, const char *path);
PetscErrorCode TiffFolderList(Source *source);
PetscErrorCode TiffFolderScan(const Source *source, const Array *array, Sink *sink);
PetscErrorCode FitsList(Source *source);
PetscErrorCode FitsScan(const Source *source, const Array *array, Sink *sink);
PetscErrorCode FitsWrite(Feed *feed, const char *path);
PetscErrorCode PngList(Source *source);
PetscErrorCode PngScan(const Source *source, const Array *array, Sink *sink);
PetscErrorCode PngWrite(Feed *feed, const char *path);
