/* From a slab's x to the slices that are written. */
#include "cli/slabs/slabs.h"

PetscErrorCode SlicesCreate(const SlabPlan *plan, PetscInt count, Vec *slices) {
  PetscInt lines = count * plan->volume.extents[1];
  PetscInt own = PETSC_DECIDE;
  PetscCall(PetscSplitOwnership(WORLD, &own, &lines));
  return VecCreateMPI(WORLD, own * plan->volume.extents[2], PETSC_DETERMINE, slices);
}

static PetscErrorCode ListLines(PetscInt length, Span lines, IS *list) {
  PetscInt *places = NULL;
  PetscCall(PetscMalloc1(lines.count, &places));
  for (PetscInt k = 0; k < lines.count; k++) places[k] = lines.first + k;
  return ISCreateBlock(WORLD, length, lines.count, places, PETSC_OWN_POINTER, list);
}

PetscErrorCode SlabKeep(const SlabPlan *plan, Slab slab, Vec x, PetscInt first, Vec slices) {
  __attribute__((cleanup(ISDestroy))) IS from = NULL;
  __attribute__((cleanup(ISDestroy))) IS to = NULL;
  __attribute__((cleanup(VecScatterDestroy))) VecScatter scatter = NULL;
  const PetscInt height = plan->volume.extents[1];
  const PetscInt length = plan->volume.extents[2];
  const PetscInt skipped = (slab.kept.first - slab.solved.first) * height;
  PetscLayout layout = NULL;
  PetscCall(VecGetLayout(x, &layout));
  const PetscInt begin = PetscMax(layout->rstart / length, skipped);
  const PetscInt end = PetscMin(layout->rend / length, skipped + slab.kept.count * height);
  const PetscInt count = PetscMax(end - begin, 0);
  PetscCall(ListLines(length, (Span){begin, count}, &from));
  PetscCall(ListLines(length, (Span){begin + (slab.solved.first - first) * height, count}, &to));
  PetscCall(VecScatterCreate(x, from, slices, to, &scatter));
  PetscCall(VecScatterBegin(scatter, x, slices, INSERT_VALUES, SCATTER_FORWARD));
  return VecScatterEnd(scatter, x, slices, INSERT_VALUES, SCATTER_FORWARD);
}

void SlabName(const SlabPlan *plan, Slab slab, const char *output, char path[TEXT_LENGTH]) {
  const char *mark = strrchr(output, '#');
  (void)snprintf(path, TEXT_LENGTH, "%.*s%05" PRId64 "%s", (int)(mark - output), output,
                 (int64_t)(plan->firstRow / plan->sliceRows + slab.kept.first), mark + 1);
}

void UnfinishedName(const SlabPlan *plan, const char *output, char path[TEXT_LENGTH]) {
  const char *slash = strrchr(output, '/');
  const char *name = slash ? slash + 1 : output;
  (void)snprintf(path, TEXT_LENGTH, "%.*sunfinished_%" PetscInt_FMT "_%s", (int)(name - output),
                 output, plan->firstRow, name);
}
