/* BART gives each axis a meaning, so an output in its format keeps the axes of an input. Those of
 * length 1 do not change the order of the numbers, so only the header differs. */
#include "cli/job.h"

enum { COILS = 3 };

bool IsBartName(const char *path) {
  const char *dot = strrchr(path, '.');
  return dot && !strcasecmp(dot, ".cfl");
}

PetscErrorCode BartGetCoils(AbpgFile file, PetscInt *coils) {
  const int64_t *extents = NULL;
  PetscInt count = 0;
  PetscCall(AbpgFileGetBartAxes(file, &count, &extents));
  *coils = count > COILS ? (PetscInt)extents[COILS] : 0;
  return PETSC_SUCCESS;
}

/* Whether the axes longer than 1, but for the coils, are those of one of the stack's images. */
static bool HasImage(const int64_t *extents, PetscInt count, AbpgShape shape, PetscInt stack) {
  PetscInt next = 0;
  if (stack > 1) shape.extents[0] /= stack;
  for (PetscInt k = 0; k <= count; k++) {
    while (next < shape.dimensions && shape.extents[next] == 1) next++;
    if (k == count || k == COILS || extents[k] == 1) continue;
    if (next == shape.dimensions || shape.extents[next++] != extents[k]) return false;
    if (stack > 1 && k > COILS) return false;
  }
  return count && next == shape.dimensions && (stack <= 1 || count > COILS);
}

PetscErrorCode BartKeepAxes(const Readers *readers, AbpgShape shape, PetscInt stack,
                            const char *path) {
  SHEET(sheet);
  char header[TEXT_LENGTH];
  for (int k = 0; IsBartName(path) && k < readers->count; k++) {
    const int64_t *extents = NULL;
    PetscInt count = 0;
    PetscCall(AbpgFileGetBartAxes(readers->inputs[k].file, &count, &extents));
    if (!HasImage(extents, count, shape, stack)) continue;
    SheetPrint(&sheet, "# Dimensions\n");
    for (PetscInt axis = 0; axis < count; axis++)
      SheetPrint(&sheet, "%" PRId64 "%c", axis == COILS ? PetscMax(stack, 1) : extents[axis],
                 axis + 1 < count ? ' ' : '\n');
    (void)snprintf(header, sizeof header, "%.*s.hdr", (int)strlen(path) - 4, path);
    return SheetSave(&sheet, header);
  }
  return PETSC_SUCCESS;
}
