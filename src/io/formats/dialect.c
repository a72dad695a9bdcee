#include "io/formats/dialect.h"

#include <ctype.h>

/* Of long rows fewer will do, once they have shown a decimal point. */
enum { SAMPLED_ROWS = 2000, LEAST_ROWS = 10, SAMPLED_BYTES = 1 << 20 };

/* As in $5.20 and (1.5). */
static bool StartsWithNumeral(const char *start) {
  char first[32];
  (void)snprintf(first, sizeof first, "%.*s", (int)strcspn(start, "\t,;|\""), start);
  if (!strpbrk(first, "0123456789")) return false;
  if (KindOfCell(first) == CELL_NUMBER) return true;
  first[strcspn(first, " ")] = 0;
  return KindOfCell(first) == CELL_NUMBER;
}

/* A number or a missing value, but not a title such as "2026 results". */
static bool StartsLikeData(const char *line) {
  const char *start = line + strspn(line, " \t,;|\"");
  const char *digit = SkipSign(start, &(bool){false});
  digit += strspn(digit, "+-.");
  const char *word = SkipBlanks(digit + strspn(digit, "0123456789-/:."));
  const bool title = word > digit && word[-1] == ' ' && isalpha((unsigned char)word[0]) &&
                     isalpha((unsigned char)word[1]) && !StartsWithMissingValue(word);
  if (title) return false;
  return isdigit((unsigned char)*digit) || StartsWithMissingValue(digit) ||
         (*digit == '?' && isdigit((unsigned char)digit[1])) || StartsWithNumeral(start);
}

/* What the first rows of data have in them, outside quotes unless said otherwise. */
typedef struct {
  int64_t rows, dataStart, lastHeader; /* the last two are line numbers */
  bool tabs, commas, blanks;
  int64_t semicolonRows, barRows;
  bool points, quotedCommas;
  bool listCommas;               /* beside a blank or a sign, so not within a number */
  bool looseCommas, looseBlanks; /* not followed by exactly three digits, so no thousands marks */
  bool leadingZeros;             /* after a comma, as in 1,05 */
  int64_t fewestCommas, mostCommas;
  int64_t headerCommas;
  int64_t numberRows, textRows; /* by how they start; a missing value is neither */
  bool digits;
} Census;

static void NoteComma(const char *line, const char *at, Census *census) {
  const size_t digits = strspn(at + 1, "0123456789");
  census->listCommas |= !digits || (at > line && !isdigit((unsigned char)at[-1]) && at[-1] != '-');
  census->looseCommas |= digits != 3;
  census->leadingZeros |= digits > 1 && at[1] == '0';
}

/* One that follows a number, and is not before its unit. */
static void NoteBlank(const char *at, Census *census) {
  const char *next = SkipBlanks(at);
  if (!isdigit((unsigned char)at[-1]) || strchr(",%", *next) || isalpha((unsigned char)*next) ||
      !strncmp(next, "\u20ac", 3))
    return;
  census->blanks = true;
  census->looseBlanks |= strspn(at + 1, "0123456789") != 3;
}

/* Whether the quotes that open here hold a word, whose marks say nothing of the numbers. */
static bool QuotesText(const char *opening, const char *closing) {
  char cell[64];
  if (!closing) return false;
  if (opening + 1 + strspn(opening + 1, "0123456789+-.,eEdD ") >= closing) return false;
  (void)snprintf(cell, sizeof cell, "%.*s", (int)(closing - opening - 1), opening + 1);
  return KindOfCell(cell) != CELL_NUMBER;
}

static void NoteRow(const char *row, Census *census) {
  const char *line = SkipBlanks(row);
  bool quoted = false;
  bool semicolons = false;
  bool bars = false;
  int64_t commas = 0;
  for (const char *at = line; *at; at++) {
    if (isdigit((unsigned char)*at)) {
      census->digits = true;
      continue;
    }
    if (*at == '"' && !quoted && QuotesText(at, ClosingQuote(at))) {
      at = ClosingQuote(at);
      continue;
    }
    quoted ^= *at == '"';
    census->points |= *at == '.' && (at == line || !isalpha((unsigned char)at[-1]));
    census->quotedCommas |= quoted && *at == ',';
    if (*at == ',') NoteComma(line, at, census);
    if (quoted) continue;
    commas += *at == ',';
    census->tabs |= *at == '\t' && *SkipBlanks(at) && at[-1] != ',';
    semicolons |= *at == ';';
    bars |= *at == '|';
    if (*at == ' ') NoteBlank(at, census);
  }
  const char *start = line + strspn(line, " \t,;|\"");
  if (!StartsWithMissingValue(start))
    ++*(StartsLikeData(line) ? &census->numberRows : &census->textRows);
  census->semicolonRows += semicolons;
  census->barRows += bars;
  census->commas |= commas > 0;
  census->fewestCommas = census->rows++ ? PetscMin(census->fewestCommas, commas) : commas;
  census->mostCommas = PetscMax(census->mostCommas, commas);
}

/* The rows are those after `headerLines`, or without it from the first that starts like data. */
static PetscErrorCode TakeCensus(const char *path, char comments, int64_t headerLines,
                                 Census *census) {
  TEXT(text);
  int headerRows = 0;
  size_t bytes = 0;
  *census = (Census){0};
  PetscCall(TextOpen(path, &text));
  PetscCall(NextRow(&text, comments));
  while (text.line && census->rows < SAMPLED_ROWS &&
         (census->rows < LEAST_ROWS || bytes < SAMPLED_BYTES || !census->points)) {
    bytes += census->rows ? text.length : 0;
    const bool skipped = text.number <= headerLines || IsEmptyRow(text.line, comments);
    if (!skipped && (census->rows || headerLines >= 0 || StartsLikeData(text.line))) {
      if (!census->rows) census->dataStart = text.number;
      NoteRow(text.line, census);
    } else if (!skipped) {
      if (++headerRows > MOST_HEADER_ROWS) break;
      census->lastHeader = text.number;
      census->headerCommas = strchr(text.line, ',') != NULL;
    }
    PetscCall(NextRow(&text, comments));
  }
  return PETSC_SUCCESS;
}

/* Where rows start with text, nothing sets the header apart yet, so the census begins half way down
 * the lines that were passed over. */
static PetscErrorCode FindRows(const Source *source, Census *census, Dialect *dialect) {
  const int64_t given = source->options.headerLines;
  PetscCall(TakeCensus(source->path, dialect->comments, given, census));
  const bool text = given < 0 && !census->numberRows && (census->textRows || !census->rows);
  dialect->dataStart = text ? 0 : census->dataStart;
  if (text) PetscCall(TakeCensus(source->path, dialect->comments, census->lastHeader / 2, census));
  RequireHere(census->rows, "%s: no line holds data, so this is no table that abpg reads",
              source->path);
  return PETSC_SUCCESS;
}

static PetscErrorCode CountRows(const char *path, char comments, int64_t from, int64_t *rows) {
  TEXT(text);
  PetscCall(TextOpen(path, &text));
  PetscCall(NextRow(&text, comments));
  while (text.line) {
    *rows += text.number >= from && !IsEmptyRow(text.line, comments);
    PetscCall(NextRow(&text, comments));
  }
  return PETSC_SUCCESS;
}

/* Lines such as 1,5 are two whole numbers or one fraction. */
static PetscErrorCode SettleLoneComma(const Source *source, const Census *census,
                                      Dialect *dialect) {
  const bool even = census->fewestCommas == 1;
  int64_t rows = 0;
  if (source->expected)
    PetscCall(CountRows(source->path, dialect->comments, census->dataStart, &rows));
  const bool oneColumn = census->leadingZeros || (rows && rows == source->expected) ||
                         (census->lastHeader && !census->headerCommas && !even);
  const bool twoColumns =
      census->headerCommas || source->wantsMatrix || (rows && 2 * rows == source->expected);
  RequireHere(oneColumn || twoColumns,
              "%s: a line such as 1,5 may be two numbers or one with a decimal comma; give "
              "-csv_decimal comma or -csv_decimal point",
              source->path);
  dialect->delimiter = oneColumn ? ' ' : ',';
  return PETSC_SUCCESS;
}

static PetscErrorCode ChooseDelimiter(const Source *source, const Census *census,
                                      Dialect *dialect) {
  const FileOptions *options = &source->options;
  const bool inNumbers = options->decimalMark != '.' && !census->points && !census->listCommas &&
                         !census->quotedCommas;
  /* A mark that most rows lack is within a text, and so is a bar in rows of commas and points. */
  const bool semicolons = 2 * census->semicolonRows > census->rows;
  const bool bars =
      2 * census->barRows > census->rows &&
      !(census->points && census->listCommas && census->fewestCommas == census->mostCommas);
  dialect->delimiter = (char)(semicolons                             ? ';'
                              : bars                                 ? '|'
                              : census->tabs && !census->looseBlanks ? '\t'
                                                                     : ' ');
  /* A lone column of words may have blanks within them. */
  if (dialect->delimiter == ' ' && source->takesWords && !census->digits && !census->commas &&
      source->options.labelColumns <= 0)
    dialect->delimiter = '\t';
  if (dialect->delimiter != ' ' || !census->commas || options->decimalMark == ',')
    return PETSC_SUCCESS;
  if (inNumbers && (census->blanks || census->tabs)) return PETSC_SUCCESS;
  const bool thousands = !census->looseCommas && !census->listCommas && !census->quotedCommas;
  const bool uneven = census->fewestCommas < census->mostCommas;
  if (thousands && (census->blanks || uneven) && !census->headerCommas && !inNumbers)
    return PETSC_SUCCESS;
  const bool several = options->target || options->dropped || options->labelColumns > 0;
  if (inNumbers && census->mostCommas == 1 && !several)
    return SettleLoneComma(source, census, dialect);
  /* Lines such as 1,234.50 are one number each if the caller expects as many. */
  int64_t rows = 0;
  if (source->expected && !several && thousands)
    PetscCall(CountRows(source->path, dialect->comments, census->dataStart, &rows));
  if (!rows || rows != source->expected) dialect->delimiter = ',';
  return PETSC_SUCCESS;
}

/* Splits the line. */
static bool HasNumberAfterFirst(char *line) {
  static const char delimiters[] = ",;\t| \"";
  char *rest = NULL;
  (void)strtok_r(line, delimiters, &rest);
  for (const char *word; (word = strtok_r(NULL, delimiters, &rest));) {
    if (KindOfCell(word) == CELL_NUMBER) return true;
  }
  return false;
}

/* Rows labelled #1, #2, ... would leave a table of comments alone, under at most a title and a
 * header. */
static PetscErrorCode FindMarkedRows(const Source *source, Dialect *dialect) {
  TEXT(text);
  int marked = 0;
  int others = 0;
  PetscCall(TextOpen(source->path, &text));
  PetscCall(TextNextLine(&text));
  while (text.line && marked < SAMPLED_ROWS && others < MOST_HEADER_ROWS) {
    if (!IsEmptyRow(text.line, COMMENTS_ALL)) {
      if (marked || KindOfCell(text.line) == CELL_NUMBER) return PETSC_SUCCESS;
      if (text.number > source->options.headerLines && HasNumberAfterFirst(text.line))
        return PETSC_SUCCESS;
      others++;
    } else if (!IsEmptyRow(text.line, COMMENTS_SPACED)) {
      marked += HasNumberAfterFirst(text.line);
    }
    PetscCall(TextNextLine(&text));
  }
  const FileOptions *options = &source->options;
  if (marked &&
      (options->labelColumns > 0 || options->dropped || options->target || source->wanted.count))
    dialect->comments = COMMENTS_SPACED;
  return PETSC_SUCCESS;
}

PetscErrorCode DialectDetect(const Source *source, Dialect *dialect) {
  Census census = {0};
  *dialect = (Dialect){source->options.delimiter, source->options.comments};
  if (!dialect->comments) PetscCall(FindMarkedRows(source, dialect));
  PetscCall(FindRows(source, &census, dialect));
  if (!dialect->delimiter) PetscCall(ChooseDelimiter(source, &census, dialect));
  dialect->hasMarks =
      census.points || census.quotedCommas || (census.commas && dialect->delimiter != ',');
  return PETSC_SUCCESS;
}
