/* A file's list of arrays, and the choice of one. */
#include "io/format.h"

#include <stdarg.h>
#include <unistd.h>

/* Both the file's name and the array's may hold colons, so the longest file that exists counts. */
static PetscErrorCode SplitPath(const char *path, Source *source, const char **name) {
  PetscCall(PoolCopyText(&source->pool, path, &source->path));
  char *file = (char *)source->path;
  *name = NULL;
  for (char *colon = strrchr(file, ':'); colon && access(file, F_OK); colon = strrchr(file, ':')) {
    *colon = 0;
    *name = path + (colon - file) + 1;
  }
  if (!access(file, F_OK)) return PETSC_SUCCESS;
  *name = NULL;
  source->path = path;
  return PETSC_SUCCESS;
}

PetscErrorCode SourceLocate(const char *path, Source *source, const char **name) {
  RequireHere(path && path[0], "a file name is missing");
  PetscCall(SplitPath(path, source, name));
  source->name = *name;
  return FormatRecognise(source);
}

PetscErrorCode SourceOpen(const char *path, Source *source, const char **name) {
  PetscCall(SourceLocate(path, source, name));
  PetscCall(PoolNew(&source->pool, MOST_ARRAYS, &source->arrays));
  RequireHere(!source->options.target || source->format == &tableFormat,
              "%s: -target picks a column of a text table, but this file's format is %s",
              source->path, source->format->name);
  if (source->format == &tableFormat && !source->wantsMatrix && !source->options.target &&
      (source->takesNames || source->options.takesCategories))
    PetscCall(ListTry(source));
  if (!source->wantsMatrix) source->wanted = (Names){0};
  if (!source->count) PetscCall(source->format->list(source));
  RequireHere(source->count > 0 || source->format->survey, "%s holds no array", source->path);
  return PETSC_SUCCESS;
}

void SourceClose(Source *source) {
  PoolFree(&source->pool);
}

PetscErrorCode SourceWarn(Source *source, const char *format, ...) {
  char text[FAULT_LENGTH];
  int count = 0;
  va_list arguments;
  va_start(arguments, format);
  (void)vsnprintf(text, sizeof text, format, arguments);
  va_end(arguments);
  while (source->warnings[count]) count++;
  return count < MOST_WARNINGS ? PoolCopyText(&source->pool, text, &source->warnings[count])
                               : PETSC_SUCCESS;
}

PetscErrorCode SourceAdd(Source *source, const char *name, int dimensions, const int64_t *extents,
                         Array **array) {
  RequireHere(source->count < MOST_ARRAYS, "%s holds more than %d arrays", source->path,
              MOST_ARRAYS);
  Array *added = *array = &source->arrays[source->count++];
  *added = (Array){.dimensions = PetscMax(1, PetscMin(dimensions, 3)), .extents = {1, 1, 1}};
  (void)snprintf(added->name, sizeof added->name, "%s", name);
  for (int k = 0; k < PetscMin(dimensions, 3); k++) {
    added->extents[k] = extents[k];
    if (extents[k] <= 0) added->obstacle = "is empty";
  }
  if (ArraySize(added) > 0x1p62) added->obstacle = "is too large to index";
  if (dimensions > 3) added->obstacle = "has more than 3 dimensions";
  return PETSC_SUCCESS;
}

void SourceStack(const Source *source, const int64_t extents[4], Array *array) {
  const double size =
      (double)extents[0] * (double)extents[1] * (double)extents[2] * (double)extents[3];
  if (!source->options.keepsStack || !(size > 0 && size < 0x1p62)) return;
  array->stack = extents[0];
  array->obstacle = NULL;
  memcpy(array->extents, (int64_t[]){extents[0] * extents[1], extents[2], extents[3]},
         sizeof array->extents);
}

double ArraySize(const Array *array) {
  return (double)array->extents[0] * (double)array->extents[1] * (double)array->extents[2];
}

const char *ArrayExtentsText(const Array *array, char text[80]) {
  int used = 0;
  for (int k = 0; k < array->dimensions; k++) {
    used +=
        snprintf(text + used, 80 - (size_t)used, "%s%" PRId64, k ? " x " : "", array->extents[k]);
  }
  return text;
}

static const Array *Named(const Source *source, const char *name) {
  int64_t place = 0;
  for (int k = 0; k < source->count; k++) {
    if (!strcmp(source->arrays[k].name, name + (*name == '/'))) return &source->arrays[k];
  }
  const bool numbered = ParseIndex(name, &place) && place >= 1 && place <= source->count;
  return numbered ? &source->arrays[place - 1] : NULL;
}

static const char *List(const Source *source, char *text, size_t size) {
  text[0] = 0;
  for (int k = 0; k < source->count; k++) {
    char extents[80];
    const Array *array = &source->arrays[k];
    const size_t used = strlen(text);
    (void)snprintf(text + used, size - used, "%s%s (%s)", k ? ", " : "",
                   array->name[0] ? array->name : "one array", ArrayExtentsText(array, extents));
  }
  if (source->hasMore)
    (void)snprintf(text + strlen(text), size - strlen(text), ", and maybe others");
  return text;
}

static const Array *Default(const Source *source, AbpgArray which) {
  static const char *const names[] = {[ABPG_ARRAY_MATRIX] = "A",
                                      [ABPG_ARRAY_DATA] = "b",
                                      [ABPG_ARRAY_UNKNOWNS] = "x",
                                      [ABPG_ARRAY_COMPANION] = "b"};
  if (source->count == 1 && !source->hasMore)
    return which == ABPG_ARRAY_COMPANION ? NULL : source->arrays;
  return which == ABPG_ARRAY_ANY ? NULL : Named(source, names[which]);
}

PetscErrorCode SourceChoose(const Source *source, const char *name, AbpgArray which,
                            const Array **array) {
  char list[FAULT_LENGTH / 2];
  const char *path = source->path;
  if (which == ABPG_ARRAY_COMPANION) name = NULL;
  *array = name ? Named(source, name) : Default(source, which);
  RequireHere(*array || !name, "%s has no array '%s'; it holds %s", path, name,
              List(source, list, sizeof list));
  RequireHere(*array || which != ABPG_ARRAY_COMPANION,
              "there is no data: give -b FILE, since %s has no array b; it holds %s", path,
              List(source, list, sizeof list));
  RequireHere(*array, "%s holds several arrays: %s; choose one as %s:NAME", path,
              List(source, list, sizeof list), path);
  RequireHere(!(*array)->obstacle, "%s: the array %s%s%s", path, (*array)->name,
              (*array)->name[0] ? " " : "", (*array)->obstacle);
  return PETSC_SUCCESS;
}
