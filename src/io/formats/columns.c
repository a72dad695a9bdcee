#include "io/formats/columns.h"

static PetscErrorCode RefuseUnknown(const Source *source, const Header *header, const char *option,
                                    const char *name) {
  char list[FAULT_LENGTH / 2] = "";
  for (int64_t k = 0; k < header->named && strlen(list) + 1 < sizeof list; k++) {
    const size_t used = strlen(list);
    if (*header->names[k])
      (void)snprintf(list + used, sizeof list - used, "%s'%s'", used ? ", " : "", header->names[k]);
  }
  RequireHere(!header->names, "%s: %s: there is no column '%s'; the header has %s", source->path,
              option, name, list);
  return Refuse(PETSC_COMM_SELF,
                "%s: %s: there is no column '%s' among the %" PRId64 ", and no header was found; "
                "-csv_header LINES says where it ends",
                source->path, option, name, header->first.filled);
}

/* The name as it is comes first, then the name in another spelling, then a number. */
static PetscErrorCode Find(const Source *source, const Header *header, const char *option,
                           const char *name, int64_t *column) {
  int64_t number = 0;
  bool exact = false;
  *column = NOT_GIVEN;
  for (int64_t k = 0; k < header->named; k++) exact = exact || !strcmp(header->names[k], name);
  for (int64_t k = 0; k < header->named; k++) {
    if (exact ? strcmp(header->names[k], name) != 0 : !AreSameName(header->names[k], name))
      continue;
    RequireHere(*column < 0,
                "%s: %s: columns %" PRId64 " and %" PRId64 " are both named '%s'; give a number",
                source->path, option, *column + 1, k + 1, name);
    *column = k;
  }
  if (*column < 0 && ParseIndex(name, &number) && number >= 1 && number <= header->first.count) {
    RequireHere(
        !header->rowNames,
        "%s: %s: the row names have no cell in the header, so a number may count from either; "
        "give the column's name",
        source->path, option);
    *column = number - 1;
  }
  if (*column < 0) return RefuseUnknown(source, header, option, name);
  RequireHere(*column < header->first.count || source->options.skipsTarget,
              "%s: line %" PRId64 ": the row ends before the column '%s'", source->path,
              header->dataStart, name);
  return PETSC_SUCCESS;
}

static PetscErrorCode Drop(const Source *source, const Header *header, Columns *columns) {
  SCRATCH(pool);
  const char *list = NULL;
  PetscCall(PoolCopyText(&pool, source->options.dropped, &list));
  for (char *cursor = (char *)list; cursor;) {
    int64_t column = 0;
    PetscCall(Find(source, header, "-csv_drop", NextCell(&cursor, ','), &column));
    if (column < header->first.count) columns->places[column] = COLUMN_SKIPPED;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode PlaceTarget(const Source *source, const Header *header, Columns *columns) {
  int64_t column = 0;
  PetscCall(Find(source, header, "-target", source->options.target, &column));
  if (source->options.skipsTarget) {
    if (column < header->first.count) columns->places[column] = COLUMN_SKIPPED;
    return PETSC_SUCCESS;
  }
  columns->target = column;
  columns->places[column] = COLUMN_TARGET;
  columns->width = PetscMax(columns->width, column + 1);
  return PETSC_SUCCESS;
}

/* Of the columns that are left, the matrix gets the wanted ones in their order, unless it has none
 * of them. An intercept needs no column. */
static PetscErrorCode PlaceByName(Source *source, const Header *header, Columns *columns) {
  const Names wanted = source->wanted;
  const int64_t count = PetscMin(header->named, header->first.count);
  SCRATCH(pool);
  Pairing pairing;
  const char **names = NULL;
  PetscCall(PoolNew(&pool, count, &names));
  for (int64_t k = 0; k < count; k++) names[k] = columns->places[k] ? NULL : header->names[k];
  PetscCall(NamesPair(&pool, wanted, (Names){count, names}, &pairing));
  columns->byName = pairing.count > 0;
  if (!columns->byName) return PETSC_SUCCESS;
  const char *unused = NULL;
  for (int64_t k = header->first.count - 1; k >= 0; k--) {
    if (k < count && names[k] && *names[k] && !pairing.taken[k]) unused = names[k];
    if (!columns->places[k]) columns->places[k] = COLUMN_SKIPPED;
  }
  for (int64_t k = 0, next = 0; k < wanted.count; k++) {
    const int64_t cell = pairing.places[k];
    if (cell < 0 && IsInterceptName(wanted.texts[k])) continue;
    RequireHere(cell >= 0,
                "%s has no column '%.60s', which %s names; add it, or give -csv_names ignore to "
                "pair them in their order",
                source->path, wanted.texts[k], source->wantedBy);
    columns->places[cell] = next++;
    columns->width = PetscMax(columns->width, cell + 1);
  }
  if (!unused) return PETSC_SUCCESS;
  return SourceWarn(source,
                    "%s has columns that %s does not name, such as '%.60s', and they are left out; "
                    "-target and -csv_drop say that this is meant",
                    source->path, source->wantedBy, unused);
}

PetscErrorCode ColumnsAssign(Source *source, const Header *header, Columns *columns) {
  const int64_t cells = header->first.count;
  RequireHere(header->labelColumns < cells, "%s: -csv_labels %" PRId64 " leaves no column",
              source->path, header->labelColumns);
  *columns = (Columns){.width = PetscMax(header->first.filled, header->labelColumns + 1),
                       .target = NOT_GIVEN};
  PetscCall(PoolNew(&source->pool, cells, &columns->places));
  for (int64_t k = 0; k < header->labelColumns; k++) columns->places[k] = COLUMN_SKIPPED;
  PetscCall(Drop(source, header, columns));
  if (source->options.target) PetscCall(PlaceTarget(source, header, columns));
  if (source->wanted.count && header->names) PetscCall(PlaceByName(source, header, columns));
  for (int64_t k = 0, next = 0; !columns->byName && k < cells; k++) {
    if (!columns->places[k]) columns->places[k] = next++;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode ColumnsFinish(Source *source, const Header *header, const Columns *columns,
                             int64_t *count) {
  *count = 0;
  if (header->names) PetscCall(PoolNew(&source->pool, columns->width + 1, &source->columnNames));
  for (int64_t k = 0; k < columns->width; k++) {
    if (columns->places[k] < 0) continue;
    if (header->names)
      source->columnNames[columns->places[k]] = k < header->named ? header->names[k] : "";
    ++*count;
  }
  RequireHere(*count, "%s: no column is left for the matrix", source->path);
  return PETSC_SUCCESS;
}
