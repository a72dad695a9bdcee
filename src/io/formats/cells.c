#include "io/formats/cells.h"

#include "base/simd.h"

#include <ctype.h>
#include <strings.h>

enum { MOST_JOINED_LINES = 100 };

static bool StartsWithAny(const char *text, const char *const words[]) {
  for (; *words; words++) {
    if (!strncasecmp(text, *words, strlen(*words)) && !isalnum((unsigned char)text[strlen(*words)]))
      return true;
  }
  return false;
}

bool StartsWithMissingValue(const char *text) {
  static const char *const words[] = {"#N/A",   "#DIV/0",   "#VALUE",   "#REF",   "#NUM", "#NAME",
                                      "#NULL",  "NA",       "N/A",      "null",   "None", "nan",
                                      "inf",    "infinity", "#SPILL!",  "#CALC!", "#NV",  "#WERT!",
                                      "#ZAHL!", "#BEZUG!",  "#VALEUR!", "#N/D",   "#N/B", NULL};
  const bool sodium = !strncmp(text, "Na", 2) && !isalpha((unsigned char)text[2]);
  return !sodium && StartsWithAny(text, words);
}

CellKind ParseCell(const char *cell, NumberStyle style, double *value) {
  static const char *const missing[] = {"",     "NA",   "na",   "N/A",  "n/a",
                                        "<NA>", "null", "NULL", "None", "?"};
  if (ParseNumeral(cell, style, value)) return isnan(*value) ? CELL_MISSING : CELL_NUMBER;
  *value = !strcasecmp(cell, "true");
  if (*value == 1 || !strcasecmp(cell, "false")) return CELL_NUMBER;
  *value = NAN;
  for (int k = 0; k < COUNT(missing); k++) {
    if (!strcmp(cell, missing[k])) return CELL_MISSING;
  }
  return *cell == '#' && StartsWithMissingValue(cell) ? CELL_MISSING : CELL_WORD;
}

CellKind KindOfCell(const char *cell) {
  double value = 0;
  const CellKind kind = ParseCell(cell, (NumberStyle){'.', true}, &value);
  return kind == CELL_WORD ? ParseCell(cell, (NumberStyle){',', true}, &value) : kind;
}

bool IsMarked(const char *line) {
  const char *start = SkipBlanks(line);
  return *start == '%' || (*start == '#' && !StartsWithMissingValue(start));
}

static bool IsComment(const char *line, char comments) {
  return IsMarked(line) && comments != COMMENTS_NONE &&
         (comments != COMMENTS_SPACED || strchr(" \t#%", SkipBlanks(line)[1]));
}

bool IsEmptyRow(const char *line, char comments) {
  return !line[strspn(line, " \t,;|\"")] || IsComment(line, comments);
}

/* Within quotes, spreadsheets write a quote as "" and R's write.table as \". */
static bool IsEscapedQuote(const char *at) {
  return at[1] == '"' && (at[0] == '"' || (at[0] == '\\' && !strchr(",;\t|", at[2])));
}

char *ClosingQuote(const char *opening) {
  for (const char *at = opening + 1; *at; at++) {
    if (IsEscapedQuote(at)) {
      at++;
    } else if (*at == '"') {
      return (char *)at;
    }
  }
  return NULL;
}

static bool EndsWithinQuotes(const char *line) {
  for (const char *at = strchr(line, '"'); at; at = strchr(at + 1, '"')) {
    if (at > line && !strchr(",;\t| ", at[-1])) continue;
    const bool spaced = at > line && at[-1] == ' '; /* as in a title, which need not close it */
    at = ClosingQuote(at);
    if (!at) return !spaced;
  }
  return false;
}

PetscErrorCode NextRow(Text *text, char comments) {
  PetscCall(TextNextLine(text));
  const int64_t first = text->number;
  while (text->line && EndsWithinQuotes(text->line) && !IsComment(text->line, comments)) {
    RequireHere(text->ended && text->number - first < MOST_JOINED_LINES,
                "%s: line %" PRId64 ": a quote is not closed", text->stream.path, first);
    PetscCall(TextJoinLine(text));
  }
  return PETSC_SUCCESS;
}

/* Returns the new end. */
static char *Unescape(char *cell, const char *end) {
  char *to = cell;
  for (const char *at = cell; at < end; at++) {
    at += at + 1 < end && IsEscapedQuote(at);
    *to++ = *at;
  }
  return to;
}

static inline bool IsPadding(char c, char delimiter) {
  return c == ' ' || (c == '\t' && delimiter != '\t');
}

VECTORISED static int64_t CountDelimiters(const unsigned char *line, size_t length,
                                          unsigned char delimiter) {
  unsigned count = 0;
  unsigned char odd = 0;
#pragma omp simd reduction(+ : count) reduction(| : odd)
  for (size_t k = 0; k < length; k++) {
    const unsigned char parts = line[k] == delimiter;
    count += parts;
    odd |= (unsigned char)((parts & (line[k + 1] == delimiter)) | (!parts & (line[k] <= '"')));
  }
  return odd ? -1 : (int64_t)count;
}

int64_t CountPlainCells(const char *line, size_t length, char delimiter) {
  if (!length || *line == delimiter || line[length - 1] == delimiter) return 0;
  return CountDelimiters((const unsigned char *)line, length, (unsigned char)delimiter) + 1;
}

char *SkipPlainCells(char *cursor, char delimiter, int64_t count) {
  for (; count; cursor++) count -= *cursor == delimiter;
  return cursor;
}

/* Cells are short, so plain loops beat strspn and strcspn. */
char *NextCell(char **cursor, char delimiter) {
  const char other = (char)(delimiter == ' ' ? '\t' : 0);
  char *cell = *cursor;
  while (IsPadding(*cell, delimiter)) cell++;
  char *closing = *cell == '"' ? ClosingQuote(cell) : NULL;
  char *end = closing ? closing : cell;
  while (*end && *end != delimiter && *end != other) end++;
  *cursor = *end && (delimiter != ' ' || *SkipBlanks(end)) ? end + 1 : NULL;
  while (end > cell && IsPadding(end[-1], delimiter)) end--;
  if (closing && end == closing + 1) {
    cell = SkipBlanks(cell + 1);
    for (end = Unescape(cell, closing); end > cell && end[-1] == ' ';) end--;
  }
  *end = 0;
  return cell;
}

PetscErrorCode SplitLine(Pool *pool, const char *line, char delimiter, Cells *cells) {
  const char *copy = NULL;
  int64_t most = 1;
  for (const char *at = line; *at; at++) most += *at == delimiter || *at == '\t';
  *cells = (Cells){.quoted = *SkipBlanks(line) == '"'};
  PetscCall(CopyAsUtf8(pool, line, &copy));
  PetscCall(PoolNew(pool, most + 1, &cells->cells));
  for (char *cursor = (char *)copy; cursor;) {
    const char *cell = cells->cells[cells->count++] = NextCell(&cursor, delimiter);
    if (*cell) cells->filled = cells->count;
  }
  return PETSC_SUCCESS;
}
