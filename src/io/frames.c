#include "io/frames.h"

enum { MOST_HELD = 1 << 24 };

PetscErrorCode FramesOpen(const char *path, Frames *frames) {
  PetscCall(AbpgFileCreate(PETSC_COMM_SELF, path, &frames->file));
  PetscCall(FileList(frames->file, ABPG_ARRAY_ANY, 0));
  PetscCall(
      SourceChoose(&frames->file->source, frames->file->name, ABPG_ARRAY_ANY, &frames->array));
  const int64_t *extents = frames->array->extents;
  RequireHere(!frames->array->sparse && !frames->array->pairs,
              "%s: a detector's frames are dense and real", path);
  RequireHere(extents[0] < INT_MAX && (double)extents[1] * (double)extents[2] < INT_MAX,
              "%s is too large to index", path);
  return PETSC_SUCCESS;
}

void FramesClose(Frames *frames) {
  (void)AbpgFileDestroy(&frames->file);
  PoolFree(&frames->pool);
}

/* A text, or an array that can only be read from its start, is held whole. */
static PetscErrorCode Hold(Frames *frames, PetscInt first) {
  const Source *source = &frames->file->source;
  const Array *array = frames->array;
  const int64_t size = array->extents[1] * array->extents[2];
  const bool whole =
      source->serial || array->serial || source->format->survey || array->dimensions < 3;
  if (whole) first = 0;
  const PetscInt end =
      (PetscInt)(whole ? array->extents[0]
                       : PetscMin(first + MOST_HELD / size + 1, array->extents[0]));
  struct _n_PetscLayout part = {.rstart = first, .rend = end, .range = (PetscInt[]){first, end}};
  Sink sink = SinkOf(array->extents, &part, false);
  PoolFree(&frames->pool);
  PetscCall(PoolNew(&frames->pool, (end - first) * size, &frames->values));
  sink.values = frames->values;
  frames->held = (Span){first, end - first};
  return source->format->scan(source, array, &sink);
}

PetscErrorCode FramesRead(Frames *frames, const PetscInt extents[3], const Span box[3],
                          double *out) {
  const int64_t size = frames->array->extents[1] * frames->array->extents[2];
  for (int64_t k = 0; k < (int64_t)box[0].count * box[1].count; k++) {
    const int64_t line =
        (box[0].first + k / box[1].count) * extents[1] + box[1].first + k % box[1].count;
    const int64_t at = line * extents[2] + box[2].first;
    if (at / size < frames->held.first || at / size >= frames->held.first + frames->held.count)
      PetscCall(Hold(frames, (PetscInt)(at / size)));
    CopyReals(out + k * box[2].count, frames->values + (at - frames->held.first * size),
              box[2].count);
  }
  return PETSC_SUCCESS;
}
