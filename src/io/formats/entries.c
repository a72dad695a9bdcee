#include "io/formats/entries.h"

#include "io/formats/dialect.h"

/* A text without a word in so many lines has no names. */
enum { SAMPLED_ROWS = 100 };

static bool IsWord(const char *cell) {
  return KindOfCell(cell) == CELL_WORD;
}

static int64_t CountWords(const char *const *cells, int64_t count) {
  int64_t words = 0;
  for (int64_t k = 0; k < count; k++) words += IsWord(cells[k]);
  return words;
}

static PetscErrorCode Grow(Pool *pool, Entries *entries) {
  const Entries old = *entries;
  const size_t count = (size_t)old.count;
  entries->room = 2 * old.count + SAMPLED_ROWS;
  PetscCall(PoolNew(pool, entries->room, &entries->names));
  PetscCall(PoolNew(pool, entries->room, &entries->values));
  PetscCall(PoolNew(pool, entries->room, &entries->lines));
  if (!count) return PETSC_SUCCESS;
  memcpy((void *)entries->names, (const void *)old.names, count * sizeof *old.names);
  memcpy((void *)entries->values, (const void *)old.values, count * sizeof *old.values);
  memcpy(entries->lines, old.lines, count * sizeof *old.lines);
  return PETSC_SUCCESS;
}

static PetscErrorCode Append(Pool *pool, Entries *entries, const char *name, const char *value,
                             int64_t line) {
  if (entries->count == entries->room) PetscCall(Grow(pool, entries));
  entries->names[entries->count] = name;
  entries->values[entries->count] = value;
  entries->lines[entries->count++] = line;
  return PETSC_SUCCESS;
}

static void DropFirst(Entries *entries, int64_t count) {
  entries->names += count;
  entries->values += count;
  entries->lines += count;
  entries->count -= count;
}

/* Names such as #rooms are no comments, unless the option says so. */
static PetscErrorCode NextFilled(const Source *source, Text *text) {
  const char comments =
      (char)(source->options.comments ? source->options.comments : COMMENTS_SPACED);
  do PetscCall(NextRow(text, comments));
  while (text->line && IsEmptyRow(text->line, comments) &&
         (source->options.comments || *text->line != '%' || !strpbrk(text->line, ",;\t")));
  return PETSC_SUCCESS;
}

static PetscErrorCode CountShared(const Source *source, const char *const *cells, int64_t count,
                                  int64_t *shared) {
  SCRATCH(pool);
  Pairing pairing;
  PetscCall(NamesPair(&pool, source->wanted, (Names){count, cells}, &pairing));
  *shared = pairing.count;
  return PETSC_SUCCESS;
}

/* What the lines of two cells have shown. */
typedef struct {
  bool headed, unnamed; /* there is a header; and it has no name for the first column */
  bool quoted;          /* the first entry's name is */
  bool wordy;           /* some name or value is a word */
  bool counting;        /* the names number the rows */
} Look;

/* Names may be numbers, such as wavelengths, where the header or an option says that they are
 * names. */
static bool IsList(const Source *source, const Look *look) {
  const bool labelled = look->unnamed || (source->options.labelColumns > 0 && source->wanted.count);
  return look->wordy || (labelled && !look->counting);
}

/* Returns whether the line is one of those above the entries. */
static bool NoteHeader(const Source *source, const Cells *cells, int64_t line, Look *look) {
  const int64_t given = source->options.headerLines;
  const bool unnamed = cells->filled == 2 && !*cells->cells[0];
  const bool title = cells->filled == 1 && IsWord(cells->cells[0]);
  const bool header = unnamed || (cells->filled == 2 && IsWord(cells->cells[1]) &&
                                  !source->options.takesCategories);
  if (given == NOT_GIVEN ? !(title || header) || line > MOST_HEADER_ROWS : line > given)
    return false;
  look->headed |= !title;
  look->unnamed |= unnamed;
  return true;
}

static void NoteEntry(const Entries *entries, Look *look) {
  const int64_t last = entries->count - 1;
  int64_t first = 0;
  int64_t number = 0;
  look->wordy |= IsWord(entries->names[last]) || IsWord(entries->values[last]);
  look->counting &= ParseIndex(entries->names[0], &first) && first <= 1 &&
                    ParseIndex(entries->names[last], &number) && number == first + last;
}

/* The cell that -csv_drop leaves beside the names of a wider table, judged by its first line; or 0.
 */
static PetscErrorCode FindValues(const Source *source, const Cells *first, int64_t *column) {
  SCRATCH(pool);
  Cells dropped;
  int64_t left = 0;
  PetscCall(SplitLine(&pool, source->options.dropped, ',', &dropped));
  for (int64_t k = 1; k < first->filled; k++) {
    bool kept = true;
    for (int64_t j = 0, number = 0; j < dropped.count; j++) {
      kept &= !AreSameName(dropped.cells[j], first->cells[k]) &&
              !(ParseIndex(dropped.cells[j], &number) && number == k + 1);
    }
    if (kept) *column = left++ ? 0 : k;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadPairs(const Source *source, Pool *pool, Entries *entries, Look *look) {
  TEXT(text);
  int64_t column = 0;
  PetscCall(TextOpen(source->path, &text));
  PetscCall(NextFilled(source, &text));
  while (text.line) {
    Cells cells;
    const bool hopeless = entries->count >= SAMPLED_ROWS && !IsList(source, look);
    if (hopeless || text.length > TEXT_BUFFER) break;
    PetscCall(SplitLine(pool, text.line, entries->delimiter, &cells));
    if (source->options.dropped && !column && !entries->count && cells.filled > 2)
      PetscCall(FindValues(source, &cells, &column));
    if (column && column < cells.count) {
      cells.cells[1] = cells.cells[column];
      cells.filled = PetscMin(cells.filled, 2);
    }
    const bool paired = cells.count >= 2 && cells.filled <= 2 &&
                        (source->options.takesCategories || !IsWord(cells.cells[1]));
    const bool comment = !paired && IsMarked(text.line);
    if (!comment && (entries->count || !NoteHeader(source, &cells, text.number, look))) {
      if (!paired) break;
      if (!entries->count) look->quoted = cells.quoted;
      PetscCall(Append(pool, entries, cells.cells[0], cells.cells[1], text.number));
      NoteEntry(entries, look);
    }
    PetscCall(NextFilled(source, &text));
  }
  if (text.line) entries->count = 0;
  return PETSC_SUCCESS;
}

/* Either column may hold the names. Where none is known, they at least differ from each other; and
 * blanks may as well be within a word. */
static PetscErrorCode JudgeCategoryPairs(const Source *source, const Look *look, Entries *entries) {
  int64_t shared[2] = {0, 0};
  int64_t distinct = 0;
  if (entries->count == source->expected + 1 && source->options.headerLines == NOT_GIVEN &&
      !look->headed)
    DropFirst(entries, 1);
  PetscCall(CountShared(source, entries->names, entries->count, &shared[0]));
  PetscCall(CountShared(source, entries->values, entries->count, &shared[1]));
  if (shared[1] > shared[0] && CountWords(entries->values, entries->count)) {
    const char **names = entries->values;
    entries->values = entries->names;
    entries->names = names;
  }
  if (shared[0] || shared[1]) return PETSC_SUCCESS;
  PetscCall(NamesNumber((Names){entries->count, entries->names}, NULL, &distinct));
  const bool parted = entries->delimiter != ' ' || look->quoted ||
                      source->options.labelColumns > 0 ||
                      !CountWords(entries->values, entries->count);
  if (!parted || distinct < entries->count || entries->count != source->expected)
    entries->count = 0;
  return PETSC_SUCCESS;
}

static PetscErrorCode FindPairs(const Source *source, Pool *pool, Entries *entries) {
  Look look = {.counting = true};
  PetscCall(ReadPairs(source, pool, entries, &look));
  if (!IsList(source, &look)) entries->count = 0;
  if (entries->count && source->options.takesCategories)
    PetscCall(JudgeCategoryPairs(source, &look, entries));
  if (look.counting) entries->names = NULL;
  return PETSC_SUCCESS;
}

/* A file of one or two lines, each as long as the vector. */
static PetscErrorCode FindInRows(const Source *source, Pool *pool, Entries *entries) {
  TEXT(text);
  Cells rows[2] = {{0}, {0}};
  int64_t line = 0;
  int64_t shared = 0;
  int count = 0;
  PetscCall(TextOpen(source->path, &text));
  PetscCall(NextFilled(source, &text));
  const bool headed = source->options.headerLines == 1 && source->wanted.count;
  if (!text.line || (!headed && !text.line[strspn(text.line, "0123456789+-.eE,;|\t ")]))
    return PETSC_SUCCESS;
  for (; text.line && count < 2; count++) {
    PetscCall(SplitLine(pool, text.line, entries->delimiter, &rows[count]));
    line = text.number;
    PetscCall(NextFilled(source, &text));
  }
  const Cells *values = &rows[count - 1];
  const int64_t first = count == 2 && !*rows[0].cells[0]; /* after a row's label */
  const int64_t length = values->filled - first;
  if (text.line || length < 2 || rows[0].filled != values->filled ||
      !(headed ? count == 2 : CountWords(rows[0].cells, rows[0].filled) > 0))
    return PETSC_SUCCESS;
  PetscCall(CountShared(source, rows[0].cells, rows[0].filled, &shared));
  const bool numbers = count == 2 && !CountWords(values->cells + first, length);
  const bool words = source->options.takesCategories && length == source->expected &&
                     (count == 1 || length > 2 || shared == length);
  for (int64_t k = first; (numbers || words) && k < values->filled; k++)
    PetscCall(Append(pool, entries, rows[0].cells[k], values->cells[k], line));
  if (count == 1) entries->names = NULL;
  return PETSC_SUCCESS;
}

/* Lines of numbers are left to the table's reader, which shares the work. */
static PetscErrorCode CountLines(const Source *source, int64_t *count, int64_t *lastWord) {
  TEXT(text);
  PetscCall(TextOpen(source->path, &text));
  PetscCall(NextFilled(source, &text));
  while (text.line) {
    char *cursor = text.line;
    const bool quoted = *SkipBlanks(cursor) == '"';
    const char *cell = NextCell(&cursor, ',');
    if ((cursor && !IsEmptyRow(cursor, COMMENTS_NONE)) || (!quoted && strpbrk(cell, ";\t"))) {
      *lastWord = 0;
      return PETSC_SUCCESS;
    }
    *count += text.number > source->options.headerLines;
    if (IsWord(cell) && cell[strspn(cell, "0123456789+-.eE ")]) *lastWord = *count;
    PetscCall(NextFilled(source, &text));
  }
  return PETSC_SUCCESS;
}

static bool IsUsualHeader(const char *cell) {
  static const char *const names[] = {"group", "groups", "fold", "folds", "foldid", "label"};
  for (int k = 0; k < COUNT(names); k++) {
    if (AreSameName(cell, names[k])) return true;
  }
  return false;
}

/* Only the expected length tells a header from a word. A word above numbers is one too. */
static PetscErrorCode FindWords(const Source *source, Pool *pool, Entries *entries) {
  const bool given = source->options.headerLines != NOT_GIVEN;
  TEXT(text);
  int64_t count = 0;
  int64_t lastWord = 0;
  PetscCall(CountLines(source, &count, &lastWord));
  if (lastWord <= (given ? 0 : PetscMax(1, count - source->expected))) return PETSC_SUCCESS;
  PetscCall(TextOpen(source->path, &text));
  PetscCall(NextFilled(source, &text));
  while (text.line) {
    char *cursor = text.line;
    const char *word = NULL;
    PetscCall(CopyAsUtf8(pool, NextCell(&cursor, ','), &word));
    if (text.number > source->options.headerLines)
      PetscCall(Append(pool, entries, NULL, word, text.number));
    PetscCall(NextFilled(source, &text));
  }
  if (!given && entries->count > 1 &&
      (entries->count > source->expected || IsUsualHeader(entries->values[0])))
    DropFirst(entries, 1);
  entries->names = NULL;
  return PETSC_SUCCESS;
}

PetscErrorCode EntriesRead(const Source *source, Pool *pool, Entries *entries) {
  const char given[] = {source->options.delimiter, 0};
  for (const char *delimiter = *given ? given : "\t;,| "; *delimiter; delimiter++) {
    *entries = (Entries){.delimiter = *delimiter};
    PetscCall(FindInRows(source, pool, entries));
    if (!entries->count) PetscCall(FindPairs(source, pool, entries));
    if (entries->count) return PETSC_SUCCESS;
  }
  *entries = (Entries){0};
  return source->options.takesCategories ? FindWords(source, pool, entries) : PETSC_SUCCESS;
}
