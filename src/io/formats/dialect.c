#include "io/formats/dialect.h"

#include <ctype.h>

/* Of long rows fewer will do, once they have shown a decimal point. */
enum { SAMPLED_ROWS = 2000, LEAST_ROWS = 10, SAMPLED_BYTES = 1 << 20 };

/* A number or a missing value, but not a title such as "2026 results". */
static bool StartsLikeData(const char *line) {
  const char *start = line + strspn(line, " \t,;|\"");
  const char *digit = start + strspn(start, "+-.");
  const char *word = SkipBlanks(digit + strspn(digit, "0123456789-/:."));
  const bool title = word > digit && word[-1] == ' ' && isalpha((unsigned char)word[0]) &&
                     isalpha((unsigned char)word[1]) && !StartsWithMissingValue(word);
  if (title) return false;
  /* U+2212, the typographic minus, starts a number that cannot be read, not a title. */
  return isdigit((unsigned char)*digit) || StartsWithMissingValue(digit) ||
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
  int64_t numberRows, textRows; /* by how they start; a missing value is neither */
  bool digits;
} Census;

static void NoteComma(const char *line, const char *at, Census *census) {
  const size_t digits = strspn(at + 1, "0123456789");
  census->listCommas |= !digits || (at > line && !isdigit((unsigned char)at[-1]) && at[-1] != '-');
  census->decimalCommas |= digits != 3 || (at > line && at[-1] == '0' &&
                                           (at == line + 1 || !isdigit((unsigned char)at[-2])));
  census->leadingZeros |= digits > 1 && at[1] == '0';
}

/* Whether the quotes that open here hold a word, whose marks say nothing of the numbers. */
static bool QuotesText(const char *opening, const char *closing) {
  return closing && opening + 1 + strspn(opening + 1, "0123456789+-.,eEdD ") < closing;
}

static void NoteRow(const char *row, Census *census) {
  const char *line = SkipBlanks(row);
  bool quoted = false;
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
    census->semicolons |= *at == ';';
    census->bars |= *at == '|';
    census->blanks |= *at == ' ' && isdigit((unsigned char)at[-1]) &&
                      !strchr(",", *SkipBlanks(at)) && !isalpha((unsigned char)*SkipBlanks(at));
  }
  const char *start = line + strspn(line, " \t,;|\"");
  if (!StartsWithMissingValue(start))
    ++*(StartsLikeData(line) ? &census->numberRows : &census->textRows);
  census->commas |= commas > 0;
  census->fewestCommas = census->rows++ ? PetscMin(census->fewestCommas, commas) : commas;
  census->mostCommas = PetscMax(census->mostCommas, commas);
}

/* The rows are those after `headerLines`, or without it from the first that starts like data. */
static PetscErrorCode TakeCensus(const char *path, int64_t headerLines, Census *census) {
  TEXT(text);
  int headerRows = 0;
  size_t bytes = 0;
  *census = (Census){0};
  PetscCall(TextOpen(path, &text));
  PetscCall(NextRow(&text));
  while (text.line && census->rows < SAMPLED_ROWS &&
         (census->rows < LEAST_ROWS || bytes < SAMPLED_BYTES || !census->points)) {
    bytes += census->rows ? text.length : 0;
    const bool skipped = text.number <= headerLines || IsEmptyRow(text.line);
    if (!skipped && (census->rows || headerLines >= 0 || StartsLikeData(text.line))) {
      if (!census->rows) census->dataStart = text.number;
      NoteRow(text.line, census);
    } else if (!skipped) {
      if (++headerRows > MOST_HEADER_ROWS) break;
      census->lastHeader = text.number;
      census->headerCommas = strchr(text.line, ',') != NULL;
    }
    PetscCall(NextRow(&text));
  }
  return PETSC_SUCCESS;
}

/* Where rows start with text, nothing sets the header apart yet, so the census begins half way down
 * the lines that were passed over. */
static PetscErrorCode FindRows(const Source *source, Census *census, int64_t *dataStart) {
  const int64_t given = source->options.headerLines;
  PetscCall(TakeCensus(source->path, given, census));
  const bool text = given < 0 && !census->numberRows && (census->textRows || !census->rows);
  *dataStart = text ? 0 : census->dataStart;
  if (text) PetscCall(TakeCensus(source->path, census->lastHeader / 2, census));
  RequireHere(census->rows, "%s: no line holds data, so this is no table that abpg reads",
              source->path);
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
  /* A lone column of words may have blanks within them. */
  if (dialect->delimiter == ' ' && source->takesWords && !census->digits && !census->commas &&
      source->options.labelColumns <= 0)
    dialect->delimiter = '\t';
  if (dialect->delimiter != ' ' || !census->commas || dialect->decimalMark == ',')
    return PETSC_SUCCESS;
  if (inNumbers && (census->blanks || census->tabs)) return PETSC_SUCCESS;
  const FileOptions *options = &source->options;
  const bool several = options->target || options->dropped || options->labelColumns > 0;
  if (inNumbers && census->mostCommas == 1 && !several)
    return SettleLoneComma(source, census, &dialect->delimiter);
  dialect->delimiter = ',';
  return PETSC_SUCCESS;
}

PetscErrorCode DialectDetect(const Source *source, Dialect *dialect) {
  Census census = {0};
  *dialect = (Dialect){source->options.delimiter, source->options.decimalMark};
  PetscCall(FindRows(source, &census, &dialect->dataStart));
  if (!dialect->delimiter) PetscCall(ChooseDelimiter(source, &census, dialect));
  if (!dialect->decimalMark) {
    const bool commas = census.quotedCommas || (census.commas && dialect->delimiter != ',');
    RequireHere(!commas || census.points || census.decimalCommas || dialect->delimiter == ';',
                "%s: the comma in a number such as 1,234 may mark decimals or thousands; give "
                "-csv_decimal comma, or save the file without thousands marks",
                source->path);
    dialect->decimalMark = commas && !census.points ? ',' : '.';
  }
  return PETSC_SUCCESS;
}
