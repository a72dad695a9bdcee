/* Strict reading of the values and names that users type. */
#include "base/fault.h"

#include <abpg.h>
#include <ctype.h>
#include <strings.h>

enum { LONGEST_NAME = 64, LONGEST_LIST = 12 };

PetscErrorCode AbpgParseReal(MPI_Comm comm, const char what[], const char text[],
                             PetscReal *value) {
  Require(comm, text && text[0], "%s needs a number", what);
  char *end = NULL;
  *value = strtod(text, &end);
  Require(comm, end != text && !*end && !isnan(*value), "%s: '%s' is not a number", what, text);
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgParseCount(MPI_Comm comm, const char what[], const char text[],
                              PetscInt *value) {
  double real = 0;
  PetscCall(AbpgParseReal(comm, what, text, &real));
  Require(comm, real >= 0 && real == floor(real), "%s: '%s' is not a whole number of 0 or more",
          what, text);
  const double largest = fmin((double)PETSC_INT_MAX, 0x1p53);
  Require(comm, real <= largest, "%s: %s is more than %.0f%s", what, text, largest,
          sizeof(PetscInt) == 4 ? "; build against a PETSc with 64-bit indices for more" : "");
  *value = (PetscInt)real;
  return PETSC_SUCCESS;
}

/* Edits, a swap of neighbours counting as one, that turn one name into the other. */
static int EditDistance(const char *a, const char *b) {
  const int rows = (int)strnlen(a, LONGEST_NAME);
  const int columns = (int)strnlen(b, LONGEST_NAME);
  int cost[LONGEST_NAME + 1][LONGEST_NAME + 1] = {{0}};
  for (int i = 0; i <= rows; i++) cost[i][0] = i;
  for (int j = 0; j <= columns; j++) cost[0][j] = j;
  for (int i = 1; i <= rows; i++) {
    for (int j = 1; j <= columns; j++) {
      const int differs = tolower((unsigned char)a[i - 1]) != tolower((unsigned char)b[j - 1]);
      int best = PetscMin(cost[i - 1][j], cost[i][j - 1]) + 1;
      best = PetscMin(best, cost[i - 1][j - 1] + differs);
      const bool swapped = i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1];
      cost[i][j] = swapped ? PetscMin(best, cost[i - 2][j - 2] + 1) : best;
    }
  }
  return cost[rows][columns];
}

/* INT_MAX unless the text is a slip of the fingers, which changes at most a third of a word, or the
 * name's beginning. The part after the first underscore counts too: "-rtol" finds "-abpg_rtol". */
static int Distance(const char *text, const char *name) {
  const char *word = text + strspn(text, "-");
  const char *tail = strchr(name, '_');
  const int length = (int)strnlen(word, LONGEST_NAME);
  const int most = PetscMax(length / 3, 1);
  const int whole = EditDistance(text, name);
  const int ofTail = tail ? EditDistance(word, tail + 1) : INT_MAX;
  if (ofTail <= most) return PetscMin(whole, 1 + ofTail);
  return whole <= most || (length >= 4 && !strncasecmp(text, name, strlen(text))) ? whole : INT_MAX;
}

PetscErrorCode AbpgParseChoice(MPI_Comm comm, const char what[], const char text[],
                               const char *const names[], PetscInt *index) {
  char list[FAULT_LENGTH / 2] = "";
  const char *nearest = NULL;
  int count = 0;
  for (PetscInt k = 0; text && names[k]; k++) {
    if (strcasecmp(text, names[k]) != 0) continue;
    *index = k;
    return PETSC_SUCCESS;
  }
  for (; names[count]; count++) {
    if (text && Distance(text, names[count]) < (nearest ? Distance(text, nearest) : INT_MAX))
      nearest = names[count];
    const size_t used = strlen(list);
    (void)snprintf(list + used, sizeof list - used, "%s%s", count ? ", " : "", names[count]);
  }
  Require(comm, text && text[0], "missing %s: one of %s", what, list);
  if (count > LONGEST_LIST) {
    Require(comm, nearest, "unknown %s '%s'; -help lists them", what, text);
    return Refuse(comm, "unknown %s '%s'; did you mean '%s'?", what, text, nearest);
  }
  Require(comm, nearest, "unknown %s '%s'; the choices are %s", what, text, list);
  return Refuse(comm, "unknown %s '%s'; did you mean '%s'? The choices are %s", what, text, nearest,
                list);
}

PetscErrorCode AbpgParseFlag(MPI_Comm comm, const char what[], const char text[],
                             PetscBool *value) {
  static const char *const words[] = {"", "true", "yes", "on", "1", "false", "no", "off", "0"};
  enum { FIRST_FALSE = 5 };
  for (int k = 0; k < COUNT(words); k++) {
    *value = k < FIRST_FALSE ? PETSC_TRUE : PETSC_FALSE;
    if (!strcasecmp(text ? text : "", words[k])) return PETSC_SUCCESS;
  }
  return Refuse(comm, "%s takes no value, or true or false, but was given '%s'", what, text);
}

PetscErrorCode AbpgParseGrid(MPI_Comm comm, const char what[], const char text[], AbpgGrid *grid) {
  char rows[10] = "";
  char columns[10] = "";
  int end = 0;
  *grid = (AbpgGrid){PETSC_DECIDE, PETSC_DECIDE};
  if (text && !strcasecmp(text, "auto")) return PETSC_SUCCESS;
  if (text) (void)sscanf(text, "%9[0-9]%*1[xX]%9[0-9]%n", rows, columns, &end);
  *grid = (AbpgGrid){(PetscInt)strtol(rows, NULL, 10), (PetscInt)strtol(columns, NULL, 10)};
  Require(comm, end && !text[end] && grid->rows && grid->columns,
          "%s: '%.40s' is no grid; give its rows and columns of ranks, as in 2x4, or auto", what,
          text ? text : "");
  return PETSC_SUCCESS;
}
