#include "io/decimal.h"

#include <locale.h>
#include <stddef.h>
#include <strings.h>

static bool IsDigit(char c) {
  return c >= '0' && c <= '9';
}

static const char *SkipDigits(const char *at) {
  while (IsDigit(*at)) at++;
  return at;
}

static locale_t PlainLocale(void) {
  static locale_t plain;
  if (!plain) plain = newlocale(LC_ALL_MASK, "C", (locale_t)0);
  return plain;
}

enum { MOST_DIGITS = 19, LEAST_POWER = -343, POWERS = 652 };

/* Each is correctly rounded, and made when it is first needed. */
static long double PowerOfTen(int power) {
  static long double powers[POWERS];
  long double *entry = &powers[power - LEAST_POWER];
  if (*entry == 0) {
    char text[16];
    (void)snprintf(text, sizeof text, "1e%d", power);
    *entry = strtold_l(text, NULL, PlainLocale());
  }
  return *entry;
}

/* Where both factors are exact, one rounding is all there is (Clinger, 1990). Otherwise a product
 * with 64 bits is within 2^-63 of the truth, and serves if both ends of a wider interval round
 * alike. */
static bool Compose(uint64_t digits, int power, double *value) {
  static const double exact[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                 1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
  if (digits < (uint64_t)1 << 53U && abs(power) < COUNT(exact) && FLT_EVAL_METHOD == 0) {
    const double whole = (double)(int64_t)digits;
    *value = power < 0 ? whole / exact[-power] : whole * exact[power];
    return true;
  }
  if (LDBL_MANT_DIG < 64 || LDBL_MAX_10_EXP < 400 || power < LEAST_POWER ||
      power >= LEAST_POWER + POWERS)
    return false;
  const long double product = (long double)digits * PowerOfTen(power);
  if (product > DBL_MAX / 2) return false;
  *value = (double)(product * (1 - 0x1p-62L));
  return *value == (double)(product * (1 + 0x1p-62L));
}

static const char *AddDigits(const char *at, uint64_t *digits) {
  uint64_t sum = *digits;
  for (; IsDigit(*at); at++) sum = 10 * sum + (uint64_t)(*at - '0');
  *digits = sum;
  return at;
}

const char *ScanNumber(const char *at, char decimalMark, double *value) {
  const bool negative = *at == '-';
  const char *first = at + (negative | (*at == '+'));
  uint64_t digits = 0;
  const char *mark = AddDigits(first, &digits);
  const bool marked = *mark == decimalMark;
  const char *end = marked ? AddDigits(mark + 1, &digits) : mark;
  ptrdiff_t count = end - first - marked;
  int power = (int)-(end - mark - marked);
  if (!count || count > 300) return NULL;
  for (; count > MOST_DIGITS && (*first == '0' || first == mark); first++) count -= first != mark;
  if (*end == 'e' || *end == 'E') {
    const char *start = end + 1 + ((end[1] == '-') | (end[1] == '+'));
    uint64_t exponent = 0;
    const char *after = AddDigits(start, &exponent);
    if (after == start || after - start > 4) return NULL;
    power += end[1] == '-' ? -(int)exponent : (int)exponent;
    end = after;
  }
  if (count > MOST_DIGITS || !Compose(digits, power, value)) return NULL;
  *value *= 1 - 2 * negative;
  return end;
}

const char *SkipSign(const char *at, bool *negative) {
  const bool typeset = !strncmp(at, "\u2212", 3) || !strncmp(at, "\u2013", 3);
  *negative = typeset || *at == '-';
  return at + (typeset ? 3 : *at == '-' || *at == '+');
}

/* Fortran leaves out the letter to make room for a third digit, as in 1.2345-118. */
static bool IsBareExponent(const char *at, ptrdiff_t decimals) {
  return decimals >= 2 && (*at == '-' || *at == '+') && at[1] >= '1' && at[1] <= '3' &&
         SkipDigits(at + 1) == at + 4;
}

bool ParseNumber(const char *word, char decimalMark, double *value) {
  const char *scanned = ScanNumber(word, decimalMark, value);
  if (scanned && !*scanned) return true;
  bool negative = false;
  bool small = false;
  const char *digits = SkipSign(word, &negative);
  const char *mark = SkipDigits(digits);
  const char *exponent = *mark == decimalMark ? SkipDigits(mark + 1) : mark;
  if (exponent - digits == (*mark == decimalMark)) {
    const bool infinite = !strcasecmp(digits, "inf") || !strcasecmp(digits, "infinity");
    *value = infinite ? (negative ? -INFINITY : INFINITY) : NAN;
    return infinite || !strcasecmp(digits, "nan");
  }
  const char *power = "0";
  if (*exponent) {
    const bool lettered = strchr("eEdD", *exponent);
    if (!lettered && !IsBareExponent(exponent, exponent - mark - 1)) return false;
    power = SkipSign(exponent + lettered, &small);
  }
  char plain[400];
  if (!*power || *SkipDigits(power) || strlen(word) + 4 >= sizeof plain) return false;
  (void)snprintf(plain, sizeof plain, "%c%.*se%c%s", negative ? '-' : '+', (int)(exponent - digits),
                 digits, small ? '-' : '+', power);
  if (*mark == decimalMark) plain[1 + (mark - digits)] = '.';
  *value = strtod_l(plain, NULL, PlainLocale());
  return true;
}

bool ParseIndex(const char *word, int64_t *value) {
  const char *digits = word + (*word == '+');
  uint64_t sum = 0;
  const char *end = AddDigits(digits, &sum);
  if (*end || end == digits || end - digits > 18) return false;
  *value = (int64_t)sum;
  return true;
}

const char *NumberToText(double value, char text[32]) {
  locale_t previous = uselocale(PlainLocale());
  for (int digits = 15; digits <= 17; digits++) {
    (void)snprintf(text, 32, "%.*g", digits, value);
    if (strtod(text, NULL) == value) break;
  }
  (void)uselocale(previous);
  return text;
}
