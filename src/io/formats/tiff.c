/* TIFF images and stacks. The file is a series of planes, a page each or several in one page. The
 * array is those of one channel and, where one is chosen, of one frame. */
#include "io/formats/tiff_axes.h"
#include "io/formats/tiff_page.h"

typedef struct {
  Axes axes;
  int64_t chosen[MOST_AXES]; /* the place along each axis, or NOT_GIVEN for all */
  int sample;
  int64_t pages, pagePlanes;
  int64_t *order;       /* the plane that each page is, or NULL for their own order */
  bool keepsThumbnails; /* the file has nothing else */
} Stack;

static bool IsThumbnail(TIFF *file) {
  uint32_t kind = 0;
  (void)TIFFGetField(file, TIFFTAG_SUBFILETYPE, &kind);
  return kind & (unsigned)(FILETYPE_REDUCEDIMAGE | FILETYPE_MASK);
}

/* Goes to the first page of the stack, or to the next. */
static PetscErrorCode TurnPage(const Source *source, const Stack *stack, TIFF *file, bool first,
                               bool *found) {
  RequireHere(file, "%s: the TIFF file is truncated or damaged", source->path);
  *found = first && (stack->keepsThumbnails || !IsThumbnail(file));
  while (!*found && !TIFFLastDirectory(file)) {
    RequireHere(TIFFReadDirectory(file), "%s: the TIFF file is truncated or damaged", source->path);
    *found = stack->keepsThumbnails || !IsThumbnail(file);
  }
  return PETSC_SUCCESS;
}

/* ImageJ above 4 GB, and tifffile when asked, write one directory with all planes after it. A page
 * that was cut out of a stack has the same description, but not the room for a second plane. */
static PetscErrorCode CountPlanesBeyond(const Source *source, TIFF *file, const Page *page,
                                        Stack *stack) {
  const double bytes = (double)page->width * page->height * page->samples * page->scalar.size;
  const double room = ((double)source->size - (double)TIFFGetStrileOffset(file, 0)) / bytes;
  const bool stated = stack->axes.statedBy == BY_IMAGEJ || stack->axes.statedBy == BY_TIFFFILE;
  const bool beyond = stated && TIFFLastDirectory(file) && room >= 2;
  const double planes = beyond ? fmax(stack->axes.planes, page->depth) : page->depth;
  RequireHere(planes == 1 || planes <= room,
              "%s: the TIFF file is truncated: it holds %.0f of %.0f planes", source->path,
              floor(room), planes);
  stack->pagePlanes = (int64_t)planes;
  return PETSC_SUCCESS;
}

static PetscErrorCode CountPages(const Source *source, Stack *stack, Page *first) {
  IMAGE(image) = ImageOpen(source->path, "rm");
  const char *description = NULL;
  bool found = false;
  PetscCall(TurnPage(source, stack, image.file, true, &found));
  if (!found) return PETSC_SUCCESS;
  PetscCall(PageDescribe(source, image.file, true, first));
  (void)TIFFGetField(image.file, TIFFTAG_IMAGEDESCRIPTION, &description);
  stack->axes = AxesParse(description, (double)first->width * first->height, first->samples);
  stack->pagePlanes = first->depth;
  if (first->plain) PetscCall(CountPlanesBeyond(source, image.file, first, stack));
  for (; found; stack->pages++) {
    Page page;
    PetscCall(PageDescribe(source, image.file, true, &page));
    RequireHere(page.width == first->width && page.height == first->height &&
                    page.depth == first->depth && page.samples == first->samples &&
                    page.scalar.size == first->scalar.size,
                "%s: page %" PRId64 " differs from the first in size or type", source->path,
                stack->pages + 1);
    PetscCall(TurnPage(source, stack, image.file, false, &found));
  }
  return PETSC_SUCCESS;
}

typedef struct {
  int64_t plane, page;
} Placed;

static int ComparePlanes(const void *a, const void *b) {
  const int64_t planes[] = {((const Placed *)a)->plane, ((const Placed *)b)->plane};
  return (planes[0] > planes[1]) - (planes[0] < planes[1]);
}

static int64_t ChannelOf(const Axes *axes, int64_t plane) {
  for (int k = 0; k < axes->count; plane /= axes->lengths[k++]) {
    if (axes->kinds[k] == 'C') return plane % axes->lengths[k];
  }
  return 0;
}

/* The plane of each page by OME's description, or -1. */
static PetscErrorCode PlacePages(const Source *source, const Stack *stack, Placed *placed) {
  IMAGE(image) = ImageOpen(source->path, "rm");
  SCRATCH(pool);
  const char *description = "";
  const char *slash = strrchr(source->path, '/');
  int64_t *planes = NULL;
  bool found = false;
  PetscCall(TurnPage(source, stack, image.file, true, &found));
  const int64_t directories = TIFFNumberOfDirectories(image.file);
  PetscCall(PoolNew(&pool, directories, &planes));
  (void)TIFFGetField(image.file, TIFFTAG_IMAGEDESCRIPTION, &description);
  AxesMapDirectories(description, &stack->axes, slash ? slash + 1 : source->path, directories,
                     planes);
  for (int64_t page = 0; page < stack->pages; page++) {
    const int64_t directory = TIFFCurrentDirectory(image.file);
    placed[page] = (Placed){found && directory < directories ? planes[directory] : -1, page};
    PetscCall(TurnPage(source, stack, image.file, false, &found));
  }
  return PETSC_SUCCESS;
}

/* The pages may be in any order. Those of one file among several must be of one channel. */
static PetscErrorCode OrderPages(Source *source, Stack *stack) {
  SCRATCH(pool);
  Placed *placed = NULL;
  bool moved = false;
  PetscCall(PoolNew(&pool, stack->pages, &placed));
  PetscCall(PlacePages(source, stack, placed));
  for (int64_t k = 0; k < stack->pages; k++) moved |= placed[k].plane >= 0 && placed[k].plane != k;
  qsort(placed, (size_t)stack->pages, sizeof *placed, ComparePlanes);
  if (!moved && placed[0].plane < 0) return PETSC_SUCCESS;
  PetscCall(PoolNew(&source->pool, stack->pages, &stack->order));
  for (int64_t k = 0; k < stack->pages; k++) {
    RequireHere(placed[k].plane > (k ? placed[k - 1].plane : -1),
                "%s: the description's TiffData give page %" PRId64
                " no plane of its own; save one stack in a file",
                source->path, placed[k].page + 1);
    RequireHere(stack->axes.planes == (double)stack->pages ||
                    ChannelOf(&stack->axes, placed[k].plane) ==
                        ChannelOf(&stack->axes, placed[0].plane),
                "%s holds some planes of several channels; save one stack in a file", source->path);
    stack->order[placed[k].page] = k;
  }
  return PETSC_SUCCESS;
}

/* Where the description has another number of planes, the pages are taken as a plain stack, unless
 * that could mix channels, frames or OME's separate images. */
static PetscErrorCode MatchAxes(const Source *source, Stack *stack) {
  const Axes *axes = &stack->axes;
  const int64_t planes = stack->pages * stack->pagePlanes;
  RequireHere(
      !axes->channelsInPlanes,
      "%s: the channels are stored as a page's rows or columns; save them as the first axis",
      source->path);
  if (axes->planes == (double)planes) return PETSC_SUCCESS;
  const bool oneAxis = axes->count == 1 && axes->kinds[0] != 'C' &&
                       (axes->statedBy != BY_OME || (double)planes < axes->planes);
  bool oneOfSeveralFiles = false; /* OME may keep each channel's slices in a file of their own */
  for (int k = 0; axes->statedBy == BY_OME && k < axes->count; k++)
    oneOfSeveralFiles |= axes->kinds[k] != 'C' && axes->lengths[k] == planes;
  RequireHere(planes == 1 || !axes->count || oneAxis || oneOfSeveralFiles,
              "%s: the description has %.0f planes, but the file has %" PRId64
              "; save one stack in a file",
              source->path, axes->planes, planes);
  stack->axes = (Axes){axes->statedBy, planes > 1, {'Z'}, {planes}, (double)planes};
  return PETSC_SUCCESS;
}

static PetscErrorCode Choose(const Source *source, const char *what, int64_t given, int64_t count,
                             int64_t *chosen) {
  RequireHere(given < count, "%s has no %s %" PRId64 ": its %" PRId64 " %ss count from 0",
              source->path, what, given, count, what);
  *chosen = given;
  return PETSC_SUCCESS;
}

/* The channels are a pixel's samples first, and then the places along the axis C. */
static PetscErrorCode ChoosePlanes(Source *source, Stack *stack, int samples) {
  const Axes *axes = &stack->axes;
  int64_t channel = 0;
  source->channels = samples;
  for (int k = 0; k < axes->count; k++) {
    if (axes->kinds[k] == 'C') source->channels *= axes->lengths[k];
    if (axes->kinds[k] == 'T') source->frames = axes->lengths[k];
  }
  if (source->channels > 1)
    PetscCall(Choose(source, "channel", PetscMax(source->options.channel, 0), source->channels,
                     &channel));
  stack->sample = (int)(channel % samples);
  channel /= samples;
  for (int k = 0; k < axes->count; k++) {
    stack->chosen[k] = axes->kinds[k] == 'C' ? channel % axes->lengths[k] : NOT_GIVEN;
    if (axes->kinds[k] == 'C') channel /= axes->lengths[k];
    if (axes->kinds[k] == 'T')
      PetscCall(
          Choose(source, "frame", source->options.frame, axes->lengths[k], &stack->chosen[k]));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode AddStack(Source *source, const Stack *stack, const Page *page) {
  int64_t extents[MOST_AXES + 2];
  int dimensions = 0;
  char obstacle[100] = "";
  Array *array = NULL;
  for (int k = stack->axes.count - 1; k >= 0; k--) {
    if (stack->chosen[k] == NOT_GIVEN) extents[dimensions++] = stack->axes.lengths[k];
  }
  extents[dimensions++] = page->height;
  extents[dimensions++] = page->width;
  const bool channels = source->channels > 1 && source->options.channel == NOT_GIVEN;
  const bool frames = dimensions > 3 && source->frames > 1 && source->options.frame == NOT_GIVEN;
  const int shown = frames ? 3 : dimensions;
  PetscCall(SourceAdd(source, "", shown, extents + dimensions - shown, &array));
  array->single = ScalarFitsFloat(page->scalar);
  if (!channels && !frames) return PETSC_SUCCESS;
  const char *what = channels ? "channel" : "frame";
  (void)snprintf(obstacle, sizeof obstacle, "has %" PRId64 " %ss; choose one with -%s, from 0",
                 channels ? source->channels : source->frames, what, what);
  return PoolCopyText(&source->pool, obstacle, &array->obstacle);
}

PetscErrorCode TiffList(Source *source) {
  Stack *stack = NULL;
  Page first = {0};
  PetscCall(PoolNew(&source->pool, 1, &stack));
  source->state = stack;
  PetscCall(CountPages(source, stack, &first));
  stack->keepsThumbnails = !stack->pages;
  if (!stack->pages) PetscCall(CountPages(source, stack, &first));
  RequireHere(first.samples, "%s: the TIFF file is damaged", source->path);
  if (stack->axes.statedBy == BY_OME && stack->pages > 1 && stack->pagePlanes == 1)
    PetscCall(OrderPages(source, stack));
  PetscCall(MatchAxes(source, stack));
  PetscCall(ChoosePlanes(source, stack, first.samples));
  return AddStack(source, stack, &first);
}

/* Which of the array's slices a plane is, or -1. */
static int64_t SliceOf(const Stack *stack, int64_t plane) {
  int64_t slice = 0;
  int64_t stride = 1;
  for (int k = 0; k < stack->axes.count; plane /= stack->axes.lengths[k++]) {
    const int64_t place = plane % stack->axes.lengths[k];
    if (stack->chosen[k] != NOT_GIVEN && stack->chosen[k] != place) return -1;
    if (stack->chosen[k] != NOT_GIVEN) continue;
    slice += place * stride;
    stride *= stack->axes.lengths[k];
  }
  return slice;
}

PetscErrorCode TiffScanFrom(const Source *source, const Array *array, int64_t origin, Sink *sink) {
  IMAGE(image) = ImageOpen(source->path, "rm");
  const Stack *stack = source->state;
  const int64_t *extents = array->extents + (array->dimensions == 3);
  const int64_t pixels = extents[0] * extents[1];
  const int64_t first = PetscMax(sink->first - origin, 0) / pixels;
  const int64_t end = (sink->end - origin + pixels - 1) / pixels;
  int64_t left = end - first; /* of this rank's slices */
  for (int64_t k = 0; k < stack->pages && left > 0; k++) {
    Page page;
    bool found = false;
    PetscCall(TurnPage(source, stack, image.file, k == 0, &found));
    PetscCall(PageDescribe(source, image.file, stack->axes.statedBy == BY_IMAGEJ, &page));
    RequireHere(found && page.height == extents[0] && page.width == extents[1] &&
                    page.samples > stack->sample,
                "%s changed while it was being read", source->path);
    for (int64_t z = 0; z < stack->pagePlanes && left > 0; z++) {
      const int64_t slice =
          SliceOf(stack, stack->order ? stack->order[k] : k * stack->pagePlanes + z);
      if (slice < first || slice >= end) continue;
      PetscCall(
          PageScan(source, image.file, &page, z, stack->sample, origin + slice * pixels, sink));
      left--;
    }
  }
  return PETSC_SUCCESS;
}

PetscErrorCode TiffScan(const Source *source, const Array *array, Sink *sink) {
  return TiffScanFrom(source, array, 0, sink);
}
