#include "io/file_options.h"

#include "io/text.h"

#include <abpg.h>

typedef enum {
  DELIMITER,
  DECIMAL,
  COMMENTS,
  HEADER,
  LABELS,
  DROP,
  TARGET,
  MISSING,
  CHANNEL,
  FRAME,
  COMPLEX,
  STACK,
  GAPS,
  DATA,
  AXIS,
  BASE,
  NAMES,
  CATEGORIES,
  OPTIONS
} Option;

static const char *const names[OPTIONS + 1] = {
    [DELIMITER] = "csv_delimiter", [DECIMAL] = "csv_decimal", [HEADER] = "csv_header",
    [LABELS] = "csv_labels",       [DROP] = "csv_drop",       [TARGET] = "target",
    [MISSING] = "missing",         [CHANNEL] = "channel",     [FRAME] = "frame",
    [COMPLEX] = "complex",         [STACK] = "stack",         [AXIS] = "stack_axis",
    [BASE] = "libsvm_base",        [NAMES] = "csv_names",     [CATEGORIES] = "categories",
    [GAPS] = "empty_lines",        [DATA] = "target_values",  [COMMENTS] = "csv_comments"};

static PetscErrorCode SetCount(const char *label, const char *text, int64_t *value) {
  RequireHere(text && ParseIndex(text, value), "%s needs a whole number of 0 or more", label);
  return PETSC_SUCCESS;
}

static PetscErrorCode SetMark(const char *label, const char *text, const char *const choices[],
                              const char *marks, char *mark) {
  PetscInt index = 0;
  PetscCall(AbpgParseChoice(PETSC_COMM_SELF, label, text, choices, &index));
  *mark = marks[index];
  return PETSC_SUCCESS;
}

static PetscErrorCode SetColumns(const char *label, const char *text, Pool *pool,
                                 const char **value) {
  RequireHere(text && text[0], "%s needs a column's name or number", label);
  return CopyAsUtf8(pool, text, value);
}

PetscErrorCode FileOptionsSet(FileOptions *options, Pool *pool, const char *name,
                              const char *text) {
  static const char *const delimiters[] = {"comma", "semicolon", "tab", "space", NULL};
  static const char *const marks[] = {"point", "comma", NULL};
  char label[32];
  PetscInt option = 0;
  PetscCall(AbpgParseChoice(PETSC_COMM_SELF, "file option", name, names, &option));
  (void)snprintf(label, sizeof label, "-%s", names[option]);
  switch (option) {
  case DELIMITER: return SetMark(label, text, delimiters, ",;\t ", &options->delimiter);
  case DECIMAL: return SetMark(label, text, marks, ".,", &options->decimalMark);
  case COMMENTS:
    return SetMark(label, text, (const char *[]){"yes", "no", NULL},
                   (char[]){COMMENTS_ALL, COMMENTS_NONE}, &options->comments);
  case HEADER: return SetCount(label, text, &options->headerLines);
  case LABELS: return SetCount(label, text, &options->labelColumns);
  case DROP: return SetColumns(label, text, pool, &options->dropped);
  case TARGET: return SetColumns(label, text, pool, &options->target);
  case MISSING:
    return SetMark(label, text, (const char *[]){"keep", "refuse", "nan", NULL},
                   (char[]){MISSING_KEEP, MISSING_REFUSE, MISSING_NAN}, &options->missing);
  case COMPLEX:
  case STACK:
    return SetMark(label, text, (const char *[]){"keep", "refuse", NULL}, (char[]){1, 0},
                   option == STACK ? &options->keepsStack : &options->keepsComplex);
  case GAPS:
  case DATA:
    return SetMark(label, text, (const char *[]){"read", "skip", NULL}, (char[]){0, 1},
                   option == GAPS ? &options->skipsGaps : &options->skipsTarget);
  case NAMES:
    return SetMark(label, text, (const char *[]){"match", "ignore", NULL}, (char[]){0, 1},
                   &options->ignoresNames);
  case CATEGORIES:
    return SetMark(label, text, (const char *[]){"keep", "refuse", NULL}, (char[]){1, 0},
                   &options->takesCategories);
  case BASE:
    return SetMark(label, text, (const char *[]){"0", "1", NULL}, "01", &options->firstIndex);
  case AXIS:
    return SetMark(label, text, (const char *[]){"first", "last", NULL}, (char[]){0, 1},
                   &options->stackLast);
  case CHANNEL: return SetCount(label, text, &options->channel);
  default: return SetCount(label, text, &options->frame);
  }
}

PetscErrorCode FileOptionsFromDatabase(FileOptions *options, Pool *pool) {
  for (int option = DELIMITER; option <= LABELS; option++) {
    char label[32];
    const char *text = NULL;
    PetscBool given = PETSC_FALSE;
    (void)snprintf(label, sizeof label, "-%s", names[option]);
    PetscCall(PetscOptionsFindPair(NULL, NULL, label, &text, &given));
    if (given) PetscCall(FileOptionsSet(options, pool, names[option], text));
  }
  return PETSC_SUCCESS;
}
