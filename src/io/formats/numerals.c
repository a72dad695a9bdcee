#include "io/formats/numerals.h"

#include <ctype.h>

enum { LONGEST = 64 };

static const char digits[] = "0123456789";

/* The spaces are the plain, the no-break, the narrow no-break and the thin one. */
#define SPACES " ", "\u00a0", "\u202f", "\u2009"
#define CURRENCIES "$", "\u20ac", "\u00a3", "\u00a5", "\u20b9"

static const char *const spaces[] = {SPACES, NULL};
static const char *const currencies[] = {CURRENCIES, NULL};
static const char *const units[] = {CURRENCIES, "\u00b0", NULL};
static const char *const separators[] = {SPACES, "'", "\u2019", ",", ".", NULL};

typedef struct {
  const char *start, *end;
} Range;

static bool TakeFirst(Range *text, const char *const choices[]) {
  for (; *choices; choices++) {
    const ptrdiff_t length = (ptrdiff_t)strlen(*choices);
    if (text->end - text->start < length || memcmp(text->start, *choices, (size_t)length) != 0)
      continue;
    text->start += length;
    return true;
  }
  return false;
}

static bool TakeLast(Range *text, const char *const choices[]) {
  for (; *choices; choices++) {
    const ptrdiff_t length = (ptrdiff_t)strlen(*choices);
    if (text->end - text->start < length ||
        memcmp(text->end - length, *choices, (size_t)length) != 0)
      continue;
    text->end -= length;
    return true;
  }
  return false;
}

static void Trim(Range *text) {
  while (TakeFirst(text, spaces) || TakeLast(text, spaces)) continue;
}

/* A number without what stands around it. */
typedef struct {
  char text[LONGEST];
  bool negative, percent;
} Bare;

/* The sign may come before or after a currency. Accounts put a loss in brackets, or its minus last.
 */
static bool Strip(const char *cell, Bare *bare) {
  Range text = {cell, cell + strlen(cell)};
  bool minus = false;
  Trim(&text);
  const bool brackets = text.end - text.start > 2 && *text.start == '(' && text.end[-1] == ')';
  if (brackets) text = (Range){text.start + 1, text.end - 1};
  const char *before = text.start;
  text.start = SkipSign(text.start, &minus);
  const bool signless = text.start == before;
  const bool priced = TakeFirst(&text, currencies);
  if (priced) Trim(&text);
  if (priced && signless) text.start = SkipSign(text.start, &minus);
  bare->percent = TakeLast(&text, (const char *[]){"%", NULL});
  if (!bare->percent && !priced) (void)TakeLast(&text, units);
  Trim(&text);
  if (signless && !minus) minus = TakeLast(&text, (const char *[]){"-", NULL});
  bare->negative = minus || brackets;
  const ptrdiff_t length = text.end - text.start;
  if (length <= 0 || length >= LONGEST || (brackets && (minus || !signless))) return false;
  (void)snprintf(bare->text, sizeof bare->text, "%.*s", (int)length, text.start);
  /* A whole number in brackets may as well be a label or a note. */
  return (isdigit((unsigned char)*text.start) || strchr(".,", *text.start)) &&
         (!brackets || priced || bare->percent || strpbrk(bare->text, ".,"));
}

/* Copies the number without its thousands marks. Returns how many it has, or -1 if they do not
 * part thousands. India parts the digits before the last three by twos. */
static int Ungroup(const char *text, char decimalMark, char plain[LONGEST]) {
  size_t length = strspn(text, digits);
  const bool leads = length >= 1 && length <= 3 && *text != '0';
  Range rest = {text + length, text + strlen(text)};
  const char mark = *rest.start;
  int count = 0;
  size_t last = 3;
  memcpy(plain, text, length);
  for (; *rest.start == mark && mark != decimalMark && TakeFirst(&rest, separators); count++) {
    last = strspn(rest.start, digits);
    if (!leads || (last != 3 && !(last == 2 && mark == ','))) return -1;
    memcpy(plain + length, rest.start, last);
    length += last;
    rest.start += last;
  }
  memcpy(plain + length, rest.start, strlen(rest.start) + 1);
  return last == 3 ? count : -1;
}

/* As in 2,590 and 1.200. */
static bool HasTwoReadings(const char *text) {
  const size_t whole = strspn(text, digits);
  return whole >= 1 && whole <= 3 && *text != '0' && text[whole] && strchr(".,", text[whole]) &&
         strspn(text + whole + 1, digits) == 3 && !text[whole + 4];
}

static bool ParseBare(const Bare *bare, char decimalMark, double *value) {
  char plain[LONGEST + 4];
  if (Ungroup(bare->text, decimalMark, plain) < 0 || !ParseNumber(plain, decimalMark, value))
    return false;
  /* An exponent rounds once, and a division twice. */
  const double hundredth = *value / 100;
  memcpy(plain + strlen(plain), "e-2", 4);
  if (bare->percent && !ParseNumber(plain, decimalMark, value)) *value = hundredth;
  if (bare->negative) *value = -*value;
  return true;
}

bool ParseNumeral(const char *cell, NumberStyle style, double *value) {
  Bare bare;
  if (ParseNumber(cell, style.decimalMark, value)) return true;
  if (!Strip(cell, &bare)) return false;
  if (!style.grouped && HasTwoReadings(bare.text) && !strchr(bare.text, style.decimalMark))
    return false;
  return ParseBare(&bare, style.decimalMark, value);
}

void MarkEvidenceAdd(MarkEvidence *evidence, const char *cell, int64_t line,
                     unsigned char *column) {
  enum { WHOLE = 1, MARKED = 2, ROUND = 4 };
  Bare bare;
  double value = 0;
  if (evidence->decimalMark || !Strip(cell, &bare)) return;
  const size_t length = strlen(bare.text);
  if (HasTwoReadings(bare.text)) {
    if (!evidence->line) {
      (void)snprintf(evidence->example, sizeof evidence->example, "%.8s", bare.text);
      evidence->line = line;
    }
    *column |= bare.text[length - 1] == '0' ? (unsigned)MARKED | ROUND : MARKED;
  } else if (strpbrk(bare.text, ".,")) {
    const bool point = ParseBare(&bare, '.', &value);
    if (point == ParseBare(&bare, ',', &value)) return;
    evidence->decimalMark = point ? '.' : ',';
    evidence->grouped = strchr(bare.text, point ? ',' : '.');
  } else if (strspn(bare.text, digits) == length && (length == 2 || length == 3)) {
    *column |= (unsigned)WHOLE;
  }
  evidence->mixed |= (*column & (unsigned)WHOLE) && (*column & (unsigned)MARKED);
  evidence->round |= (*column & (unsigned)WHOLE) && (*column & (unsigned)ROUND);
}

/* Semicolons come from countries with a decimal comma, where a point marks thousands. Elsewhere a
 * point is a decimal one, unless a column is like 766, 1.200: nothing writes decimals so. */
PetscErrorCode NumberStyleChoose(Source *source, const MarkEvidence *evidence, char delimiter,
                                 NumberStyle *style) {
  const char given = source->options.decimalMark;
  const char shown = evidence->decimalMark;
  if (given || shown) {
    *style = given
                 ? (NumberStyle){given, true}
                 : (NumberStyle){shown, evidence->grouped || (shown == ',') == (delimiter == ';')};
    return PETSC_SUCCESS;
  }
  const bool comma = strchr(evidence->example, ',');
  *style = (NumberStyle){comma ? ',' : '.', false};
  if (!evidence->line || (delimiter != ';' && !comma && !evidence->round)) return PETSC_SUCCESS;
  char doubt[FAULT_LENGTH / 2];
  (void)snprintf(doubt, sizeof doubt,
                 "line %" PRId64 ": the %s in %s may mark thousands or decimals; give -csv_decimal "
                 "%s for thousands, or -csv_decimal %s for decimals",
                 evidence->line, comma ? "comma" : "point", evidence->example,
                 comma ? "point" : "comma", comma ? "comma" : "point");
  RequireHere(delimiter == ';' && !evidence->mixed, "%s: %s", source->path, doubt);
  return SourceWarn(source, "%s: %s, as which it is read", source->path, doubt);
}
