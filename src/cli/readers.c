/* From the reading options, for all inputs or for one, to each input's AbpgFile. */
#include "cli/cli.h"

static const char *const readingOptions[] = {READING_OPTIONS};

const char *InputOption(const char *input, int index, char name[OPTION_LENGTH]) {
  if (index >= COUNT(readingOptions)) return NULL;
  (void)snprintf(name, OPTION_LENGTH, "%s_%s", input, readingOptions[index] + 1);
  return name;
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
  return PETSC_SUCCESS;
}

void ReadersClose(Readers *readers) {
  while (readers->count) (void)AbpgFileDestroy(&readers->inputs[--readers->count].file);
}
