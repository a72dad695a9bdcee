/* From the reading options, for all inputs or for one, to each input's AbpgFile. */
#include "cli/job.h"

#include <ctype.h>

static const char *const readingOptions[] = {READING_OPTIONS};

/* An option has only letters, digits and _ in its name, so a forgotten value is still told. */
PetscErrorCode ReadersRestoreNames(int argc, char **argv) {
  static char plainWord[] = "name";
  for (int k = 1; k + 1 < argc; k++) {
    const char *drop = strcasestr(argv[k], "csv_drop");
    const char *rest = argv[k + 1] + (*argv[k + 1] == '-');
    PetscBool isKey = PETSC_FALSE;
    while (isalnum((unsigned char)*rest) || *rest == '_') rest++;
    PetscCall(PetscOptionsValidKey(argv[k + 1], &isKey));
    if (!isKey || !*rest || *argv[k] != '-' || (!drop && strcasecmp(argv[k], "-target") != 0))
      continue;
    PetscCall(PetscOptionsClearValue(NULL, argv[k + 1]));
    PetscCall(PetscOptionsSetValue(NULL, argv[k], argv[k + 1]));
    argv[k + 1] = plainWord;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode ReadersOpen(Readers *readers, const char *option, const char *path, AbpgFile *file) {
  PetscCheck(readers->count < COUNT(readers->inputs), WORLD, PETSC_ERR_PLIB, "too many inputs");
  PetscCall(AbpgFileCreate(WORLD, path, file));
  readers->inputs[readers->count].option = option;
  readers->inputs[readers->count++].file = *file;
  for (int k = 0; k < COUNT(readingOptions); k++) {
    char own[OPTION_LENGTH];
    const char *value = NULL;
    PetscCall(OptionText(readingOptions[k], &value));
    if (option) PetscCall(OptionText(InputOption(option, k, own), &value));
    if (value) PetscCall(AbpgFileSetOption(*file, readingOptions[k] + 1, value));
  }
  PetscCall(AbpgFileSetOption(*file, "complex", "keep"));
  if (IsGiven("-masks")) PetscCall(AbpgFileSetOption(*file, "stack", "keep"));
  const char *target = NULL;
  if (!option || !strcmp(option, "-A")) PetscCall(OptionText("-target", &target));
  return target ? AbpgFileSetOption(*file, "target", target) : PETSC_SUCCESS;
}

/* An image whose metadata are lost has one channel, and another must not be taken for given. */
static PetscErrorCode CheckChoice(const Readers *readers, const char *name, bool frames) {
  PetscInt forAll = 0;
  PetscInt most = 1;
  PetscCall(OptionCount(name, &forAll));
  for (int k = 0; k < readers->count; k++) {
    char own[OPTION_LENGTH];
    PetscInt counts[2];
    PetscInt chosen = 0;
    PetscCall(AbpgFileGetChannels(readers->inputs[k].file, &counts[0], &counts[1]));
    most = PetscMax(most, counts[frames]);
    if (!readers->inputs[k].option) continue;
    (void)snprintf(own, sizeof own, "%s_%s", readers->inputs[k].option, name + 1);
    PetscCall(OptionCount(own, &chosen));
    Demand(chosen < counts[frames], "%s: that input has only one %s", own, name + 1);
  }
  Demand(!forAll || most > 1, "%s: no input has more than one %s", name, name + 1);
  return PETSC_SUCCESS;
}

PetscErrorCode ReadersCheckUse(const Readers *readers) {
  PetscCall(CheckChoice(readers, "-channel", false));
  return CheckChoice(readers, "-frame", true);
}

PetscErrorCode WarnOfFiles(Job *job, const Readers *readers) {
  for (int k = 0; k < readers->count; k++) {
    const char *const *warnings = NULL;
    PetscCall(AbpgFileGetWarnings(readers->inputs[k].file, &warnings));
    for (; *warnings; warnings++) JobWarn(job, "%s", *warnings);
  }
  return PETSC_SUCCESS;
}

void ReadersClose(Readers *readers) {
  while (readers->count) (void)AbpgFileDestroy(&readers->inputs[--readers->count].file);
}
