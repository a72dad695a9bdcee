/* The text that Octave's save writes unless it is told otherwise. Each variable has lines such as
 * "# rows: 2", and then its values. */
#include "io/format.h"

#include <float.h>

typedef enum { BY_ROWS, BY_COLUMNS, DIAGONAL, COORDINATES, RANGE } Order;

typedef struct {
  char name[NAME_LENGTH], type[64];
  int dimensions; /* stated, or 0 */
  int64_t extents[3], entries, fields;
  Order order;
  double range[3]; /* base, limit, increment */
  TextMark values;
} Variable;

/* A struct or a cell array, whose members follow it as variables. */
typedef struct {
  char prefix[NAME_LENGTH];
  bool listed;
  double left;
} Parent;

enum { DEEPEST = 32 };

static const char *After(const char *line, const char *key) {
  return line && !strncmp(line, key, strlen(key)) ? line + strlen(key) : NULL;
}

/* With a target, a matrix is read as the table that it also is. */
static bool Recognise(Head head) {
  const char *name = head.text ? strstr(head.text, "# name: ") : NULL;
  const char *next = name ? name + strcspn(name, "\r\n") : NULL;
  return name && *head.text == '#' && After(next + strspn(next, "\r\n"), "# type: ") &&
         !head.source->options.target;
}

static PetscErrorCode ReadCount(Text *text, const char *key, int64_t *count) {
  const char *value = After(text->line, key);
  RequireLine(text, !value || ParseIndex(SkipBlanks(value), count), "'%.40s' is not a size", value);
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadExtents(Text *text, Variable *variable) {
  PetscCall(TextNextLine(text));
  RequireLine(text, text->line, "the file is truncated");
  char *cursor = text->line;
  for (const char *word; (word = NextWord(&cursor)); variable->dimensions++) {
    int64_t extent = 0;
    RequireLine(text, ParseIndex(word, &extent), "'%.40s' is not a size", word);
    if (variable->dimensions < 3) variable->extents[variable->dimensions] = extent;
  }
  variable->order = BY_COLUMNS;
  return PETSC_SUCCESS;
}

/* The limit is reached if it is within rounding. */
static PetscErrorCode ReadRange(Text *text, Variable *variable) {
  double *range = variable->range;
  char *cursor = text->line;
  for (int k = 0; k < 3; k++) {
    const char *word = cursor ? NextWord(&cursor) : NULL;
    RequireLine(text, word && ParseNumber(word, '.', &range[k]), "the range needs three numbers");
  }
  const double slack = 3 * DBL_EPSILON * fmax(fabs(range[0]), fabs(range[1]));
  const double steps = floor((range[1] - range[0]) / range[2] + slack / fabs(range[2]));
  variable->extents[1] = steps >= 0 && steps < 0x1p62 ? (int64_t)steps + 1 : 0;
  variable->order = RANGE;
  return PETSC_SUCCESS;
}

/* From the line of its name to the first line after its description. */
static PetscErrorCode Describe(Text *text, Variable *variable) {
  *variable = (Variable){.extents = {1, 1, 1}};
  (void)snprintf(variable->name, sizeof variable->name, "%s", After(text->line, "# name: "));
  for (;;) {
    PetscCall(TextGetMark(text, &variable->values));
    PetscCall(TextNextLine(text));
    if (!After(text->line, "#") || After(text->line, "# name: ")) break;
    if (After(text->line, "# type: "))
      (void)snprintf(variable->type, sizeof variable->type, "%s", After(text->line, "# type: "));
    PetscCall(ReadCount(text, "# rows:", &variable->extents[0]));
    PetscCall(ReadCount(text, "# columns:", &variable->extents[1]));
    PetscCall(ReadCount(text, "# nnz:", &variable->entries));
    PetscCall(ReadCount(text, "# length:", &variable->fields));
    if (After(text->line, "# ndims:") && !variable->dimensions)
      PetscCall(ReadExtents(text, variable));
  }
  if (strstr(variable->type, "diagonal")) variable->order = DIAGONAL;
  if (strstr(variable->type, "sparse")) variable->order = COORDINATES;
  return strstr(variable->type, "range") ? ReadRange(text, variable) : PETSC_SUCCESS;
}

static double SizeOf(const Variable *variable) {
  return (double)variable->extents[0] * (double)variable->extents[1] * (double)variable->extents[2];
}

static PetscErrorCode Add(Source *source, const char *name, Variable *variable) {
  const char *type = variable->type;
  Array *array = NULL;
  PetscCall(SourceAdd(source, name, PetscMax(variable->dimensions, 2), variable->extents, &array));
  array->sparse = variable->order == DIAGONAL || variable->order == COORDINATES;
  array->pairs = strstr(type, "complex");
  array->single = strstr(type, "float");
  array->serial = true;
  array->place = source->count - 1;
  if (!array->sparse) variable->entries = (int64_t)fmin(SizeOf(variable), 0x1p62);
  if (variable->order == DIAGONAL)
    variable->entries = PetscMin(variable->extents[0], variable->extents[1]);
  array->stored = variable->entries;
  if (variable->order != RANGE && variable->entries > source->size / 2)
    array->obstacle = "declares more than the file holds";
  const bool numbers = strstr(type, "matrix") || strstr(type, "scalar") || strstr(type, "bool") ||
                       variable->order == RANGE;
  if (!numbers || strstr(type, "struct")) array->obstacle = "does not hold plain numbers";
  if (strstr(type, "permutation"))
    array->obstacle = "is Octave's permutation matrix; save full() of it";
  ((Variable *)source->state)[array->place] = *variable;
  return PETSC_SUCCESS;
}

/* The fields of a struct are listed as parent/field. */
static PetscErrorCode List(Source *source) {
  TEXT(text);
  Parent parents[DEEPEST] = {{"", true, INFINITY}};
  Parent *parent = parents;
  PetscCall(PoolAllocate(&source->pool, MOST_ARRAYS, sizeof(Variable), &source->state));
  PetscCall(TextOpen(source->path, &text));
  PetscCall(TextNextLine(&text));
  while (text.line) {
    Variable variable;
    char name[2 * NAME_LENGTH];
    if (!After(text.line, "# name: ")) {
      PetscCall(TextNextLine(&text));
      continue;
    }
    PetscCall(Describe(&text, &variable));
    while (parent->left < 1) parent--;
    parent->left--;
    (void)snprintf(name, sizeof name, "%s%s", parent->prefix, variable.name);
    const bool listed = parent->listed && strlen(name) + 1 < NAME_LENGTH;
    const bool opened = strstr(variable.type, "scalar struct");
    if (listed && !opened) PetscCall(Add(source, name, &variable));
    if (!strstr(variable.type, "struct") && !strstr(variable.type, "cell")) continue;
    RequireLine(&text, ++parent < parents + DEEPEST, "the variables are nested too deeply");
    (void)snprintf(parent->prefix, sizeof parent->prefix, "%.*s/", NAME_LENGTH - 2, name);
    parent->listed = listed && opened;
    parent->left = strstr(variable.type, "cell") ? SizeOf(&variable) : (double)variable.fields;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode NextValue(Text *text, char **cursor, char **word) {
  while (!*cursor || !(*word = NextWord(cursor))) {
    PetscCall(TextNextLine(text));
    RequireLine(text, text->line && *text->line != '#',
                "Octave's variable ends before its last value");
    *cursor = text->line;
  }
  return PETSC_SUCCESS;
}

/* A complex one is (real,imaginary). */
static PetscErrorCode ParsePart(const Text *text, char *word, int part, double *value) {
  char *comma = *word == '(' ? strchr(word, ',') : NULL;
  if (comma) {
    *comma = 0;
    word = part ? comma + 1 : word + 1;
    word[strcspn(word, ")")] = 0;
  }
  *value = NAN;
  RequireLine(text, !strcmp(word, "NA") || ParseNumber(word, '.', value), "'%.40s' is not a number",
              word);
  if (part && !comma) *value = 0;
  return PETSC_SUCCESS;
}

/* The row of the k-th value, and its place in that row. */
static PetscErrorCode Locate(Text *text, char **cursor, const Variable *variable, int64_t k,
                             int64_t at[2]) {
  const int64_t *extents = variable->extents;
  const int64_t slice = k / extents[0];
  at[0] = variable->order == BY_ROWS ? k / extents[1] : k;
  at[1] = variable->order == BY_ROWS ? k % extents[1] : k;
  if (variable->order == BY_COLUMNS) {
    at[0] = k % extents[0];
    at[1] = slice % extents[1] * extents[2] + slice / extents[1];
  }
  for (int axis = 0; variable->order == COORDINATES && axis < 2; axis++) {
    char *word = NULL;
    PetscCall(NextValue(text, cursor, &word));
    RequireLine(text, ParseIndex(word, &at[axis]) && at[axis] >= 1 && at[axis] <= extents[axis],
                "'%.40s' is no index within the matrix", word);
    at[axis]--;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Scan(const Source *source, const Array *array, Sink *sink) {
  const Variable *variable = (const Variable *)source->state + array->place;
  const double *range = variable->range;
  TEXT(text);
  char *cursor = NULL;
  PetscCall(TextOpenPart(source->path, variable->values, INT64_MAX, &text));
  for (int64_t k = 0; k < variable->entries; k++) {
    int64_t at[2] = {0, k};
    double value = (range[2] > 0 ? fmin : fmax)(range[0] + (double)k * range[2], range[1]);
    if (variable->order != RANGE) {
      char *word = NULL;
      PetscCall(Locate(&text, &cursor, variable, k, at));
      PetscCall(NextValue(&text, &cursor, &word));
      PetscCall(ParsePart(&text, word, sink->part, &value));
    }
    SinkEntry(sink, at[0], at[1], value);
  }
  return PETSC_SUCCESS;
}

const Format octaveFormat = {"Octave text", .recognise = Recognise, .list = List, .scan = Scan};
