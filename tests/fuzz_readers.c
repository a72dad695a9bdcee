/* A libFuzzer target for the parsers that are the project's own. */
#include "io/format.h"

#include <sys/mman.h>
#include <unistd.h>

enum { MOST_ENTRIES = 1 << 16 };

static void Scan(const Source *source, const Array *array) {
  static double values[MOST_ENTRIES];
  static int64_t lengths[MOST_ENTRIES];
  if (array->obstacle || ArraySize(array) > MOST_ENTRIES) return;
  PetscLayout layout = NULL;
  if (PetscLayoutCreateFromSizes(PETSC_COMM_SELF, PETSC_DECIDE, (PetscInt)array->extents[0], 1,
                                 &layout))
    abort();
  Sink sink = SinkOf(array->extents, layout, false);
  sink.values = values;
  sink.lengths = lengths;
  (void)source->format->scan(source, array, &sink);
  sink.kind = SINK_COUNT;
  if (array->sparse) (void)source->format->scan(source, array, &sink);
  (void)PetscLayoutDestroy(&layout);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  static int file = -1;
  char path[64];
  const char *name = NULL;
  if (file < 0) {
    if (PetscOptionsSetValue(NULL, "-no_signal_handler", NULL) || PetscInitializeNoArguments() ||
        PetscPushErrorHandler(PetscReturnErrorHandler, NULL))
      abort();
    file = memfd_create("input", 0);
  }
  if (ftruncate(file, 0) || pwrite(file, data, size, 0) != (ssize_t)size) abort();
  (void)snprintf(path, sizeof path, "/proc/self/fd/%d", file);
  SOURCE(source);
  source.expected = (int64_t)(size % 4);
  source.takesWords = size % 3 == 0;
  source.options.missing = (char)(size / 4 % 3);
  source.options.target = (const char *[]){"y", "2", NULL, NULL, NULL}[size % 5];
  source.options.dropped = size % 7 ? NULL : "1";
  source.options.labelColumns = size % 11 ? NOT_GIVEN : 1;
  source.options.channel = source.options.frame = size % 2 ? 1 : NOT_GIVEN;
  if (SourceOpen(path, &source, &name) || SourceSurvey(PETSC_COMM_SELF, &source)) return 0;
  for (int k = 0; k < source.count; k++) Scan(&source, &source.arrays[k]);
  return 0;
}
