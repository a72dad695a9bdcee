#include "io/dialect.h"

#include <ctype.h>

enum { SAMPLED_ROWS = 2000, MOST_HEADER_ROWS = 100 };

/* A number or a missing value, but not a title such as "2026 results". */
static bool StartsLikeData(const char *line) {
  const char *start = line + strspn(line, " \t,;|\"");
  const char *digit = start + strspn(start, "+-.");
  const char *word = SkipBlanks(digit + strspn(digit, "0123456789-/:."));
  const bool title = word > digit && word[-1] == ' ' && isalpha((unsigned char)word[0]) &&
                     isalpha((unsigned char)word[1]) && !IsMissingValue(word);
  if (title) return false;
  /* U+2212, the typographic minus, starts a number that cannot be read, not a title. */
  return isdigit((unsigned char)*digit) || IsMissingValue(digit) ||
         !strncmp(start, "\xe2\x88\x92", 3) || (*digit == '?' && isdigit((unsigned char)digit[1]));
}

/* What the first rows of data have in them, outside quotes unless said otherwise. */
typedef struct {
  int64_t rows, dataStart, lastHeader; /* the last two are line numbers */
  bool tabs, semicolons, bars, commas, blanks;
  bool points, quotedCommas;
  bool listCommas;    /* beside a blank or a sign, so not within a number */
  bool decimalCommas; /* not followed by exactly three digits, so no thousands mark */
  bool leadingZeros;  /* after a comma, as in 1,05 */
  int64_t fewestCommas, mostCommas;
  int64_t headerCommas;
} Census;

static void NoteComma(const char *line, const char *at, Census *census) {
  const size_t digits = strspn(at + 1, "0123456789");
  census->listCommas |= !digits || (at > line && !isdigit((unsigned char)at[-1]) && at[-1] != '-');
  census->decimalCommas |= digits != 3 || (at > line && at[-1] == '0' &&
                                           (at == line + 1 || !isdigit((unsigned char)at[-2])));
  census->leadingZeros |= digits > 1 && at[1] == '0';
}

static void NoteRow(const char *row, Census *census) {
  const char *line = SkipBlanks(row);
  bool quoted = false;
  int64_t commas = 0;
  for (const char *at = line; *at; at++) {
    quoted ^= *at == '"';
    census->points |= *at == '.';
    census->quotedCommas |= quoted && *at == ',';
    if (*at == ',') NoteComma(line, at, census);
    if (quoted) continue;
    commas += *at == ',';
    census->tabs |= *at == '\t' && *SkipBlanks(at) && at[-1] != ',';
    census->semicolons |= *at == ';';
    census->bars |= *at == '|';
    census->blanks |= *at == ' ' && isdigit((unsigned char)at[-1]) && !strchr(",", *SkipBlanks(at));
  }
  census->commas |= commas > 0;
  census->fewestCommas = census->rows++ ? PetscMin(census->fewestCommas, commas) : commas;
  census->mostCommas = PetscMax(census->mostCommas, commas);
}

static PetscErrorCode TakeCensus(const char *path, const Dialect *given, Census *census) {
  TEXT(text);
  int headerRows = 0;
  PetscCall(TextOpen(path, &text));
  PetscCall(NextRow(&text));
  while (text.line && census->rows < SAMPLED_ROWS) {
    const bool skipped = text.number <= given->headerLines || IsEmptyRow(text.line);
    if (!skipped && (census->rows || given->headerLines >= 0 || StartsLikeData(text.line))) {
      if (!census->rows) census->dataStart = text.number;
      NoteRow(text.line, census);
    } else if (!skipped) {
      if (++headerRows > MOST_HEADER_ROWS) break;
      census->lastHeader = text.number;
      census->headerCommas = strchr(text.line, ',') != NULL;
    }
    PetscCall(NextRow(&text));
  }
  RequireHere(census->rows,
              "%s: no line starts with a number, so this is no table that abpg reads; "
              "if its rows start with labels, give -csv_header LINES and -csv_labels COLUMNS",
              path);
  return PETSC_SUCCESS;
}

static PetscErrorCode CountRows(const char *path, int64_t from, int64_t *rows) {
  TEXT(text);
  PetscCall(TextOpen(path, &text));
  PetscCall(NextRow(&text));
  while (text.line) {
    *rows += text.number >= from && !IsEmptyRow(text.line);
    PetscCall(NextRow(&text));
  }
  return PETSC_SUCCESS;
}

/* Lines such as 1,5 are two whole numbers or one fraction. */
static PetscErrorCode SettleLoneComma(const Source *source, const Census *census, char *delimiter) {
  const bool even = census->fewestCommas == 1;
  int64_t rows = 0;
  if (source->expected) PetscCall(CountRows(source->path, census->dataStart, &rows));
  const bool oneColumn = census->leadingZeros || (rows && rows == source->expected) ||
                         (census->lastHeader && !census->headerCommas && !even);
  const bool twoColumns =
      census->headerCommas || source->wantsMatrix || (rows && 2 * rows == source->expected);
  RequireHere(oneColumn || twoColumns,
              "%s: a line such as 1,5 may be two numbers or one with a decimal comma; give "
              "-csv_decimal comma or -csv_decimal point",
              source->path);
  *delimiter = oneColumn ? ' ' : ',';
  return PETSC_SUCCESS;
}

static PetscErrorCode ChooseDelimiter(const Source *source, const Census *census,
                                      Dialect *dialect) {
  const bool inNumbers = dialect->decimalMark != '.' && !census->points && !census->listCommas &&
                         !census->quotedCommas;
  dialect->delimiter = (char)(census->semicolons                ? ';'
                              : census->bars                    ? '|'
                              : census->tabs && !census->blanks ? '\t'
                                                                : ' ');
  if (dialect->delimiter != ' ' || !census->commas || dialect->decimalMark == ',')
    return PETSC_SUCCESS;
  if (inNumbers && (census->blanks || census->tabs)) return PETSC_SUCCESS;
  if (inNumbers && census->mostCommas == 1)
    return SettleLoneComma(source, census, &dialect->delimiter);
  dialect->delimiter = ',';
  return PETSC_SUCCESS;
}

/* A line that is skipped as a header must not be a row of data with one bad cell. */
static PetscErrorCode CheckHeader(const char *path, const Census *census, const Dialect *dialect) {
  TEXT(text);
  int64_t cells[2] = {0};
  int64_t numbers = 0;
  bool unnamed = false;
  PetscCall(TextOpen(path, &text));
  while (text.number < census->dataStart) {
    PetscCall(NextRow(&text));
    const bool header = text.number == census->lastHeader;
    if (!header && text.number != census->dataStart) continue;
    for (char *cursor = text.line; cursor; cells[header]++) {
      double value = 0;
      const char *cell = NextCell(&cursor, dialect->delimiter);
      numbers += header && ParseNumber(cell, dialect->decimalMark, &value);
      unnamed |= header && !cells[header] && !*cell;
    }
  }
  if (cells[0] != cells[1]) return PETSC_SUCCESS;
  RequireHere(!unnamed || dialect->labelColumns,
              "%s: column 1 has no name in line %" PRId64
              ", so it may hold row labels; give -csv_header %" PRId64
              " with -csv_labels 1 or -csv_labels 0",
              path, census->lastHeader, census->lastHeader);
  RequireHere(!numbers,
              "%s: line %" PRId64
              " mixes text and numbers; if it is a header, give -csv_header %" PRId64,
              path, census->lastHeader, census->lastHeader);
  return PETSC_SUCCESS;
}

PetscErrorCode DialectDetect(const Source *source, Dialect *dialect) {
  Census census = {0};
  const FileOptions *options = &source->options;
  *dialect = (Dialect){options->delimiter, options->decimalMark, options->headerLines,
                       PetscMax(options->labelColumns, 0)};
  PetscCall(TakeCensus(source->path, dialect, &census));
  if (!dialect->delimiter) PetscCall(ChooseDelimiter(source, &census, dialect));
  if (!dialect->decimalMark) {
    const bool commas = census.quotedCommas || (census.commas && dialect->delimiter != ',');
    RequireHere(!commas || census.points || census.decimalCommas || dialect->delimiter == ';',
                "%s: the comma in a number such as 1,234 may mark decimals or thousands; give "
                "-csv_decimal comma, or save the file without thousands marks",
                source->path);
    dialect->decimalMark = commas && !census.points ? ',' : '.';
  }
  if (census.lastHeader) PetscCall(CheckHeader(source->path, &census, dialect));
  dialect->headerGiven = dialect->headerLines >= 0;
  dialect->headerLines = census.dataStart - 1;
  return PETSC_SUCCESS;
}
