#include "io/formats/header.h"

#include <ctype.h>
#include <strings.h>

enum { SAMPLED_ROWS = 200 };

typedef struct {
  Source *source;
  const Dialect *dialect;
  Header *header;
  char comments;
  const char *target; /* its name; NULL if it has none, or is given by number */
  Cells above;        /* the header's line */
  bool certain;       /* that line has names that the caller knows, so it is no title */
  bool percentsAlone; /* the first row has per cent signs, as names of quantiles do, and the next
                         none */
} Search;

/* NumPy's savetxt writes its header as a comment. */
static const char *Uncommented(const Search *search, const char *line) {
  return IsEmptyRow(line, search->comments) ? line + strspn(line, " \t#%") : line;
}

static bool HasData(const Cells *cells, bool orMissing) {
  for (int64_t k = 0; k < cells->filled; k++) {
    const CellKind kind = KindOfCell(cells->cells[k]);
    if (kind == CELL_NUMBER || (orMissing && kind == CELL_MISSING && *cells->cells[k])) return true;
  }
  return false;
}

/* Whether a line has the target's name, or most of the wanted ones. Names that are numbers could
 * match a row of data by chance, so there must be all of them, and several. */
static PetscErrorCode HasKnownNames(const Search *search, const Cells *cells, bool *named) {
  const Source *source = search->source;
  SCRATCH(pool);
  Pairing pairing;
  bool word = false;
  PetscCall(NamesPair(&pool, source->wanted, (Names){cells->filled, cells->cells}, &pairing));
  for (int64_t k = 0; k < cells->filled; k++) {
    *named |= search->target && cells->filled > 1 && AreSameName(cells->cells[k], search->target);
    word |= pairing.taken[k] && KindOfCell(cells->cells[k]) != CELL_NUMBER;
  }
  *named |= word ? 2 * pairing.count >= source->wanted.count
                 : pairing.count == source->wanted.count && pairing.count > 2;
  return PETSC_SUCCESS;
}

/* The header is the last line with known names before the data; and it may hold numbers. */
static PetscErrorCode FindByNames(Search *search) {
  Header *header = search->header;
  TEXT(text);
  PetscCall(TextOpen(search->source->path, &text));
  PetscCall(NextRow(&text, search->comments));
  for (int64_t rows = 0; text.line && rows < MOST_HEADER_ROWS;) {
    SCRATCH(pool);
    Cells cells;
    bool named = false;
    const bool row = !IsEmptyRow(text.line, search->comments);
    PetscCall(SplitLine(&pool, Uncommented(search, text.line), search->dialect->delimiter, &cells));
    const bool data = row && HasData(&cells, true);
    if (header->line && data) {
      header->dataStart = text.number;
      search->certain = true;
      return PETSC_SUCCESS;
    }
    PetscCall(HasKnownNames(search, &cells, &named));
    if (named && (row || !header->line)) header->line = text.number;
    /* Below the first line that starts like data, the name is a label among them. */
    if (!named && search->dialect->dataStart && text.number >= search->dialect->dataStart) break;
    rows += row;
    PetscCall(NextRow(&text, search->comments));
  }
  header->line = 0;
  return PETSC_SUCCESS;
}

/* Names such as 1stFloor and NA start like data. But none is a number, and numbers stand below. */
static PetscErrorCode PassNamesWithDigits(Search *search) {
  TEXT(text);
  SCRATCH(pool);
  Cells rows[2] = {{0}, {0}};
  int count = 0;
  PetscCall(TextOpen(search->source->path, &text));
  do {
    PetscCall(NextRow(&text, search->comments));
    if (!text.line) return PETSC_SUCCESS;
    if (text.number < search->header->dataStart || IsEmptyRow(text.line, search->comments))
      continue;
    PetscCall(SplitLine(&pool, text.line, search->dialect->delimiter, &rows[count++]));
    if (rows[0].filled < 2 || HasData(&rows[0], false)) return PETSC_SUCCESS;
  } while (count < 2);
  for (int64_t k = 0; k < PetscMin(rows[0].filled, rows[1].filled); k++) {
    if (KindOfCell(rows[0].cells[k]) == CELL_WORD && KindOfCell(rows[1].cells[k]) == CELL_NUMBER)
      search->header->dataStart = text.number;
  }
  return PETSC_SUCCESS;
}

/* In a table of words alone, the first row is a header if the two labels are other words, unless
 * the caller expects every row. */
static PetscErrorCode FindAmongWords(Search *search) {
  TEXT(text);
  SCRATCH(pool);
  const char *seen[3] = {NULL};
  int64_t lines[2] = {0};
  int64_t rows = 0;
  bool recurs = false;
  PetscCall(TextOpen(search->source->path, &text));
  PetscCall(NextRow(&text, search->comments));
  while (text.line && !recurs && (!seen[2] || rows <= search->source->expected)) {
    const char *cell = "";
    const bool row = !IsEmptyRow(text.line, search->comments);
    rows += row;
    if (row && !lines[1]) lines[lines[0] != 0] = text.number;
    for (char *cursor = text.line; row && cursor;) {
      const char *next = NextCell(&cursor, search->dialect->delimiter);
      if (*next) cell = next;
    }
    if (!seen[2] && KindOfCell(cell) == CELL_WORD) {
      int k = 0;
      while (k < 2 && seen[k] && strcmp(seen[k], cell) != 0) k++;
      recurs = k == 0 && seen[0];
      if (!seen[k]) PetscCall(PoolCopyText(&pool, cell, &seen[k]));
    }
    PetscCall(NextRow(&text, search->comments));
  }
  search->header->dataStart = lines[seen[2] && rows != search->source->expected];
  return PETSC_SUCCESS;
}

/* Rows that start with text are told from a header by their numbers. */
static PetscErrorCode FindByNumbers(Search *search) {
  const Source *source = search->source;
  TEXT(text);
  bool numbers = false;
  PetscCall(TextOpen(source->path, &text));
  PetscCall(NextRow(&text, search->comments));
  for (int64_t rows = 0; text.line && !numbers && rows < SAMPLED_ROWS;) {
    SCRATCH(pool);
    Cells cells = {0};
    if (!IsEmptyRow(text.line, search->comments))
      PetscCall(SplitLine(&pool, text.line, search->dialect->delimiter, &cells));
    if (!search->header->dataStart && HasData(&cells, true))
      search->header->dataStart = text.number;
    numbers = HasData(&cells, false);
    rows += cells.count > 0;
    PetscCall(NextRow(&text, search->comments));
  }
  RequireHere(numbers || !source->options.takesCategories,
              "%s: give a word or a number on each line, after a name or alone; -csv_drop leaves "
              "out further columns",
              source->path);
  RequireHere(numbers || source->takesWords,
              "%s: no line holds a number, so this is no table that abpg reads", source->path);
  return numbers ? PETSC_SUCCESS : FindAmongWords(search);
}

/* As in "about 1.5" and <5, or with the full-width digits U+FF10 to U+FF19. */
static bool HasFraction(const char *line) {
  if (strchr("<>~", *line) && *line && isdigit((unsigned char)*SkipBlanks(line + 1))) return true;
  for (const char *at = line; at[0] && at[1]; at++) {
    if (isdigit((unsigned char)at[0]) && strchr(".,", at[1]) && isdigit((unsigned char)at[2]))
      return true;
    if (!strncmp(at, "\xef\xbc", 2) && (unsigned char)at[2] >= 0x90 && (unsigned char)at[2] <= 0x99)
      return true;
  }
  return false;
}

static PetscErrorCode ReadFirstLines(Search *search) {
  Header *header = search->header;
  Source *source = search->source;
  TEXT(text);
  SCRATCH(pool);
  const char *above = "";
  PetscCall(TextOpen(source->path, &text));
  PetscCall(NextRow(&text, search->comments));
  while (text.line && text.number < header->dataStart) {
    if (search->certain ? text.number == header->line : !IsEmptyRow(text.line, search->comments)) {
      header->doubtful = (*above || strchr("<>~", *text.line)) && HasFraction(text.line);
      const char *last = strrchr(text.line, ' ');
      header->endsInNumber = *above && last && KindOfCell(last + 1) == CELL_NUMBER;
      header->line = text.number;
      PoolFree(&pool);
      PetscCall(PoolCopyText(&pool, Uncommented(search, text.line), &above));
    }
    PetscCall(NextRow(&text, search->comments));
  }
  RequireHere(text.line, "%s changed while it was being read", source->path);
  PetscCall(SplitLine(&source->pool, text.line, search->dialect->delimiter, &header->first));
  bool percents = strchr(text.line, '%') && HasData(&header->first, false);
  for (int64_t k = 0; percents && k < header->first.filled; k++) {
    const char *cell = header->first.cells[k];
    percents = strchr(cell, '%') || KindOfCell(cell) != CELL_NUMBER;
  }
  if (percents) {
    PetscCall(NextRow(&text, search->comments));
    search->percentsAlone =
        text.line && !IsEmptyRow(text.line, search->comments) && !strchr(text.line, '%');
  }
  return SplitLine(&source->pool, above, search->dialect->delimiter, &search->above);
}

/* Whether the first cells could be R's row numbers: whole, from 1 up, and none repeated. */
static PetscErrorCode HasRowNumbers(const Search *search, bool *numbered) {
  TEXT(text);
  int64_t numbers[SAMPLED_ROWS];
  int count = 0;
  *numbered = true;
  PetscCall(TextOpen(search->source->path, &text));
  PetscCall(NextRow(&text, search->comments));
  while (text.line && *numbered && count < SAMPLED_ROWS) {
    char *cursor = text.line;
    if (text.number >= search->header->dataStart && !IsEmptyRow(text.line, search->comments)) {
      *numbered = ParseIndex(NextCell(&cursor, search->dialect->delimiter), &numbers[count]) &&
                  numbers[count] > 0;
      for (int k = 0; *numbered && k < count; k++) *numbered = numbers[k] != numbers[count];
      count++;
    }
    PetscCall(NextRow(&text, search->comments));
  }
  return PETSC_SUCCESS;
}

/* R's write.table gives the row names no cell in the header. A title may be one cell short too. */
static PetscErrorCode FindRowNames(Search *search) {
  Header *header = search->header;
  const Source *source = search->source;
  const Cells *first = &header->first;
  bool numbered = false;
  const int64_t cells = search->above.filled;
  if (!header->line ||
      (first->filled != cells + 1 && (first->count != cells + 1 || !first->quoted)))
    return PETSC_SUCCESS;
  if (search->above.count == first->count && !first->quoted) return PETSC_SUCCESS;
  header->rowNames = source->options.labelColumns > 0;
  if (source->options.labelColumns != NOT_GIVEN) return PETSC_SUCCESS;
  const bool word = KindOfCell(first->cells[0]) == CELL_WORD;
  if (!word) PetscCall(HasRowNumbers(search, &numbered));
  const bool quoted = first->quoted && search->above.quoted;
  header->rowNames = (word || numbered) && (quoted || search->certain);
  RequireHere(header->rowNames || !numbered,
              "%s: line %" PRId64
              " is one cell short, so column 1 may number the rows, as R writes "
              "them; give -csv_labels 1 or -csv_labels 0",
              source->path, header->line);
  header->labelColumns = header->rowNames;
  return PETSC_SUCCESS;
}

static PetscErrorCode TakeNames(Search *search) {
  Header *header = search->header;
  const Cells *above = &search->above;
  const int64_t count = above->count + header->rowNames;
  const bool fits =
      count >= header->first.filled && above->filled + header->rowNames <= header->first.count;
  /* A title in a spreadsheet's first cell has empty cells beside it. */
  const bool title = above->filled == 1 && header->first.filled > 1 + header->rowNames;
  if (!header->line || !(search->certain ? count >= header->first.filled : fits && !title))
    return PETSC_SUCCESS;
  PetscCall(PoolNew(&search->source->pool, count, &header->names));
  header->named = count;
  header->names[0] = "";
  for (int64_t k = 0; k < above->count; k++) header->names[k + header->rowNames] = above->cells[k];
  return PETSC_SUCCESS;
}

/* As in id, Index, sample_id and PassengerId. */
static bool IsIdentifier(const char *name) {
  const size_t length = strlen(name);
  const char *end = name + (length < 3 ? 0 : length - 3);
  return !strcasecmp(name, "id") || !strcasecmp(name, "index") || !strcmp(name, "Unnamed: 0") ||
         (length >= 3 && !strcasecmp(end + 1, "id") &&
          (strchr("_ .", *end) || (end[1] == 'I' && *end >= 'a')));
}

/* Without quotes, 2,590 is two cells, and the header is then too short to be taken for one. */
static PetscErrorCode WarnOfSplitNumbers(const Search *search) {
  const Header *header = search->header;
  const Cells *first = &header->first;
  const int64_t names = search->above.filled;
  int64_t groups = 0;
  if (header->names || search->dialect->delimiter != ',' || !names || names >= first->filled ||
      (names == 1 && strchr(search->above.cells[0], ' ')))
    return PETSC_SUCCESS;
  for (int64_t k = 1; k < first->filled; k++)
    groups += strspn(first->cells[k], "0123456789") == 3 && !strchr(first->cells[k - 1], '.');
  if (names + groups < first->filled) return PETSC_SUCCESS;
  return SourceWarn(search->source,
                    "%s: line %" PRId64
                    " has fewer cells than the rows, and is taken for a title; if "
                    "their commas mark thousands, save the file without those",
                    search->source->path, header->line);
}

/* A line that is skipped as a header must not be a row of data with one bad cell, nor a column of
 * labels pass for data. */
static PetscErrorCode CheckHeader(const Search *search) {
  Header *header = search->header;
  const FileOptions *options = &search->source->options;
  const char *path = search->source->path;
  const bool labelsOpen = options->labelColumns == NOT_GIVEN && !header->rowNames && header->names;
  const bool unnamed = labelsOpen && !*header->names[0];
  /* A named vector, as R's write.csv and the program's -o have it. */
  const bool vector = unnamed && header->named == 2 && !strcmp(header->names[1], "x");
  if (unnamed && (search->certain || vector)) header->labelColumns = 1;
  RequireHere(!labelsOpen || !options->target || options->dropped || search->source->wanted.count ||
                  !IsIdentifier(header->names[0]) || !strcasecmp(header->names[0], options->target),
              "%s: column 1, '%.40s', may label the rows or be part of A; give -csv_labels 1 or "
              "-csv_labels 0",
              path, header->names[0]);
  if (search->certain || vector || options->headerLines != NOT_GIVEN) return PETSC_SUCCESS;
  RequireHere(!unnamed || options->dropped,
              "%s: column 1 has no name in line %" PRId64
              ", so it may hold row labels; give -csv_labels 1 or -csv_labels 0",
              path, header->line);
  RequireHere(
      header->line || search->dialect->dataStart ||
          (options->labelColumns <= 0 && !options->dropped) || !HasData(&header->first, false),
      "%s: line %" PRId64 " may be a header or a row with a label; give -csv_header %" PRId64
      " or -csv_header 0",
      path, header->dataStart, header->dataStart);
  RequireHere(header->line || !search->percentsAlone,
              "%s: line %" PRId64
              " alone is in per cent; if it is a header, give -csv_header %" PRId64
              ", and otherwise -csv_header 0",
              path, header->dataStart, header->dataStart);
  bool numbers = false;
  const char *word = "";
  for (int64_t k = 0; k < search->above.filled; k++) {
    const char *cell = search->above.cells[k];
    if (!*word && KindOfCell(cell) == CELL_WORD) word = cell;
    numbers |= KindOfCell(cell) == CELL_NUMBER && strpbrk(cell, "0123456789") && !strchr(cell, '%');
  }
  RequireHere(!numbers || (search->above.count != header->first.count && !header->names),
              "%s: line %" PRId64
              " has numbers beside the text '%.40s'; if it is a header, give -csv_header %" PRId64
              ", and if it is a row, the header's last line in its place",
              path, header->line, word, header->line);
  return WarnOfSplitNumbers(search);
}

PetscErrorCode HeaderDetect(Source *source, const Dialect *dialect, Header *header) {
  const FileOptions *options = &source->options;
  Search search = {source, dialect, header, dialect->comments};
  double number = 0;
  *header =
      (Header){.dataStart = dialect->dataStart, .labelColumns = PetscMax(options->labelColumns, 0)};
  if (options->target && !ParseNumber(options->target, '.', &number))
    search.target = options->target;
  const bool open = options->headerLines == NOT_GIVEN;
  if (open && (search.target || source->wanted.count)) PetscCall(FindByNames(&search));
  if (open && header->dataStart && !search.certain) PetscCall(PassNamesWithDigits(&search));
  if (!header->dataStart) PetscCall(FindByNumbers(&search));
  PetscCall(ReadFirstLines(&search));
  PetscCall(FindRowNames(&search));
  PetscCall(TakeNames(&search));
  return CheckHeader(&search);
}
