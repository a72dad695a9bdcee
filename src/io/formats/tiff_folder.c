/* A folder of numbered TIFF images, as a stack. A rank opens only the first and its own. */
#include "io/format.h"

#include <ctype.h>
#include <dirent.h>
#include <errno.h>

typedef struct {
  const char *name;
  size_t from, to; /* of its last run of digits */
  double number;
} Member;

typedef struct {
  int count;
  Member *members;
} Folder;

static bool IsImage(const struct dirent *entry) {
  return entry->d_name[0] != '.' &&
         (HasExtension(entry->d_name, ".tif") || HasExtension(entry->d_name, ".tiff"));
}

static void FolderClose(DIR **folder) {
  if (*folder) (void)closedir(*folder);
}

static int ByNumber(const void *first, const void *second) {
  const Member *a = first;
  const Member *b = second;
  return a->number != b->number ? (a->number > b->number) - (a->number < b->number)
                                : strcmp(a->name, b->name);
}

static void FindNumber(Member *m) {
  for (m->to = strlen(m->name); m->to && !isdigit((unsigned char)m->name[m->to - 1]);) m->to--;
  for (m->from = m->to; m->from && isdigit((unsigned char)m->name[m->from - 1]);) m->from--;
  for (size_t k = m->from; k < m->to; k++) m->number = 10 * m->number + (m->name[k] - '0');
}

static PetscErrorCode FindMembers(Source *source, Folder *folder) {
  __attribute__((cleanup(FolderClose))) DIR *entries = opendir(source->path);
  int room = 0;
  RequireHere(entries, "%s: %s", source->path, strerror(errno));
  for (const struct dirent *entry; (entry = readdir(entries));) room += IsImage(entry);
  PetscCall(PoolNew(&source->pool, room, &folder->members));
  rewinddir(entries);
  for (const struct dirent *entry; folder->count < room && (entry = readdir(entries));) {
    if (!IsImage(entry)) continue;
    Member *member = &folder->members[folder->count++];
    PetscCall(PoolCopyText(&source->pool, entry->d_name, &member->name));
    FindNumber(member);
  }
  RequireHere(folder->count, "%s is a directory without TIFF images", source->path);
  qsort(folder->members, (size_t)folder->count, sizeof(Member), ByNumber);
  return PETSC_SUCCESS;
}

/* A flat field among the projections, or a lost slice, would shift all that follows. */
static PetscErrorCode CheckSeries(const Source *source, const Folder *folder) {
  const Member *first = folder->members;
  double step = INFINITY;
  for (const Member *m = first + 1; m < first + folder->count; m++) {
    RequireHere(m->from < m->to && m->from == first->from &&
                    !strncmp(m->name, first->name, m->from) &&
                    !strcmp(m->name + m->to, first->name + first->to) && m->number > m[-1].number,
                "%s: %s and %s are not of one numbered series; keep one series in a folder",
                source->path, m[-1].name, m->name);
    step = fmin(step, m->number - m[-1].number);
  }
  for (const Member *m = first + 1; m < first + folder->count; m++) {
    RequireHere(m->number - m[-1].number == step, "%s: an image is missing between %s and %s",
                source->path, m[-1].name, m->name);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode OpenMember(const Source *source, int index, Source *image) {
  const Folder *folder = source->state;
  const char *name = NULL;
  char joined[PETSC_MAX_PATH_LEN + NAME_LENGTH];
  const char *path = NULL;
  (void)snprintf(joined, sizeof joined, "%s/%s", source->path, folder->members[index].name);
  image->options = source->options;
  PetscCall(PoolCopyText(&image->pool, joined, &path));
  PetscCall(SourceOpen(path, image, &name));
  RequireHere(image->format->scan == TiffScan, "%s is not a TIFF file", path);
  RequireHere(image->arrays->dimensions == 2,
              "%s is a stack itself; a folder's files hold one image each", path);
  return PETSC_SUCCESS;
}

PetscErrorCode TiffFolderList(Source *source) {
  SOURCE(image);
  Folder *folder = NULL;
  Array *array = NULL;
  PetscCall(PoolNew(&source->pool, 1, &folder));
  source->state = folder;
  PetscCall(FindMembers(source, folder));
  PetscCall(CheckSeries(source, folder));
  PetscCall(OpenMember(source, 0, &image));
  source->channels = image.channels;
  PetscCall(SourceAdd(
      source, "", 3, (int64_t[]){folder->count, image.arrays->extents[0], image.arrays->extents[1]},
      &array));
  return image.arrays->obstacle
             ? PoolCopyText(&source->pool, image.arrays->obstacle, &array->obstacle)
             : PETSC_SUCCESS;
}

PetscErrorCode TiffFolderScan(const Source *source, const Array *array, Sink *sink) {
  for (int64_t k = sink->firstRow; k < sink->endRow; k++) {
    SOURCE(image);
    PetscCall(OpenMember(source, (int)k, &image));
    RequireHere(image.arrays->extents[0] == array->extents[1] &&
                    image.arrays->extents[1] == array->extents[2] &&
                    image.channels == source->channels,
                "%s differs from the folder's first image in size or channels", image.path);
    PetscCall(TiffScanFrom(&image, image.arrays, k * sink->columns, sink));
  }
  return PETSC_SUCCESS;
}
