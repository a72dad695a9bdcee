/* A vector whose entries have names, or are words that stand for categories. Named entries are put
 * in the order of the names that the caller wants. */
#include "io/formats/cells.h"
#include "io/formats/entries.h"

static PetscErrorCode ReadNumbers(Source *source, const Entries *entries, double *values) {
  MarkEvidence evidence = {0};
  NumberStyle style;
  unsigned char seen = 0;
  for (int64_t k = 0; k < entries->count; k++)
    MarkEvidenceAdd(&evidence, entries->values[k], entries->lines[k], &seen);
  PetscCall(NumberStyleChoose(source, &evidence, entries->delimiter, &style));
  for (int64_t k = 0; k < entries->count; k++) {
    RequireHere(ParseCell(entries->values[k], style, &values[k]) == CELL_NUMBER,
                "%s: line %" PRId64 ": '%.40s' is not a number with the decimal mark of the others",
                source->path, entries->lines[k], entries->values[k]);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadValues(Source *source, const Entries *entries, double *values) {
  bool words = false;
  int64_t distinct = 0;
  for (int64_t k = 0; k < entries->count; k++) {
    const CellKind kind = KindOfCell(entries->values[k]);
    RequireHere(kind != CELL_MISSING, "%s: line %" PRId64 ": '%.40s' is a missing value",
                source->path, entries->lines[k], entries->values[k]);
    words |= kind == CELL_WORD;
  }
  if (!words) return ReadNumbers(source, entries, values);
  PetscCall(NamesNumber((Names){entries->count, entries->values}, values, &distinct));
  if (distinct < entries->count || distinct < 3) return PETSC_SUCCESS;
  return SourceWarn(source, "%s: no two of its words are alike, so each stands for one entry alone",
                    source->path);
}

/* Moves an entry that is named as an intercept out of the vector, if that is one too long. */
static void TakeIntercept(Source *source, Entries *entries, double *values, const bool *taken) {
  for (int64_t k = 0; entries->count == source->expected + 1 && k < entries->count; k++) {
    if (taken[k] || !IsInterceptName(entries->names[k])) continue;
    source->intercept = values[k];
    source->hasIntercept = true;
    for (entries->count--; k < entries->count; k++) {
      values[k] = values[k + 1];
      entries->names[k] = entries->names[k + 1];
      entries->lines[k] = entries->lines[k + 1];
    }
  }
}

static PetscErrorCode Reorder(Source *source, Entries *entries, double *values) {
  const Names wanted = source->wanted;
  SCRATCH(pool);
  Pairing pairing;
  double *stored = NULL;
  PetscCall(NamesPair(&pool, wanted, (Names){entries->count, entries->names}, &pairing));
  TakeIntercept(source, entries, values, pairing.taken);
  if (!wanted.count) return PETSC_SUCCESS;
  if (!pairing.count) {
    return SourceWarn(source,
                      "%s has names such as '%.40s', but none of the columns of %s, such as "
                      "'%.40s', so they are paired in their order",
                      source->path, entries->names[0], source->wantedBy, wanted.texts[0]);
  }
  PetscCall(NamesPair(&pool, wanted, (Names){entries->count, entries->names}, &pairing));
  for (int64_t k = 0; k < wanted.count; k++) {
    RequireHere(pairing.places[k] >= 0,
                "%s has no entry for the column '%.60s' of %s; add it, or give -csv_names ignore "
                "to pair them in their order",
                source->path, wanted.texts[k], source->wantedBy);
  }
  for (int64_t k = 0; k < entries->count; k++) {
    RequireHere(pairing.taken[k], "%s: line %" PRId64 ": '%.60s' is repeated, or no column of %s",
                source->path, entries->lines[k], entries->names[k], source->wantedBy);
  }
  PetscCall(PoolNew(&pool, wanted.count, &stored));
  memcpy(stored, values, (size_t)wanted.count * sizeof *values);
  for (int64_t k = 0; k < wanted.count; k++) values[k] = stored[pairing.places[k]];
  return PETSC_SUCCESS;
}

static PetscErrorCode Scan(const Source *source, const Array *array, Sink *sink) {
  SinkRun(sink, 0, array->extents[0], source->state);
  return PETSC_SUCCESS;
}

static const Format listFormat = {"list", .scan = Scan};

PetscErrorCode ListTry(Source *source) {
  SCRATCH(pool);
  Entries entries;
  Array *array = NULL;
  double *values = NULL;
  PetscCall(EntriesRead(source, &pool, &entries));
  if (!entries.count) return PETSC_SUCCESS;
  PetscCall(PoolNew(&source->pool, entries.count, &values));
  PetscCall(ReadValues(source, &entries, values));
  if (entries.names) PetscCall(Reorder(source, &entries, values));
  source->format = &listFormat;
  source->state = values;
  return SourceAdd(source, "", 2, (int64_t[]){entries.count, 1}, &array);
}

PetscErrorCode ListGetNames(Source *source, Pool *pool, Names *names) {
  Entries entries = {0};
  if (source->format == &tableFormat) PetscCall(EntriesRead(source, pool, &entries));
  *names = (Names){entries.names ? entries.count : 0, entries.names};
  return PETSC_SUCCESS;
}
