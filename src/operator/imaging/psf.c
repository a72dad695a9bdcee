/* Moving the centre of a point spread function. */
#include "base/capacity.h"
#include "base/fault.h"
#include "base/shape.h"
#include "operator/vector.h"

PetscErrorCode AbpgCenterPsf(const PetscInt center[], Vec *psf, AbpgShape *shape) {
  __attribute__((cleanup(ISDestroy))) IS list = NULL;
  __attribute__((cleanup(VecScatterDestroy))) VecScatter scatter = NULL;
  VEC(padded);
  SCRATCH(pool);
  PetscLayout layout = NULL;
  PetscInt *places = NULL;
  PetscInt before[3] = {0};
  AbpgShape wider = *shape;
  const char *name = NULL;
  PetscCall(VecGetLayout(*psf, &layout));
  Require(layout->comm, ShapeIsValid(wider) && ShapeSize(wider) == (double)layout->N,
          "a point spread function needs its shape");
  for (PetscInt k = 0; k < wider.dimensions; k++) {
    Require(layout->comm, center[k] >= 0 && center[k] < wider.extents[k],
            "-psf_center: %" PetscInt_FMT " is outside an axis of %" PetscInt_FMT
            " entries, which count from 0",
            center[k], wider.extents[k]);
    const PetscInt after = wider.extents[k] - 1 - center[k];
    before[k] = PetscMax(after - 1 - center[k], 0);
    wider.extents[k] += before[k] + PetscMax(center[k] - after, 0);
  }
  PetscCall(RequireIndexable(layout->comm, ShapeSize(wider), "the point spread function"));
  PetscCall(PoolNewAll(layout->comm, &pool, layout->n, &places));
  for (PetscInt i = 0; i < layout->n; i++) {
    PetscInt rest = layout->rstart + i;
    for (PetscInt k = wider.dimensions - 1, stride = 1; k >= 0; stride *= wider.extents[k--]) {
      places[i] += stride * (before[k] + rest % shape->extents[k]);
      rest /= shape->extents[k];
    }
  }
  PetscCall(VecCreateMPI(layout->comm, PETSC_DECIDE, (PetscInt)ShapeSize(wider), &padded));
  PetscCall(ISCreateGeneral(layout->comm, layout->n, places, PETSC_COPY_VALUES, &list));
  PetscCall(VecScatterCreate(*psf, NULL, padded, list, &scatter));
  PetscCall(VecScatterBegin(scatter, *psf, padded, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterEnd(scatter, *psf, padded, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(NameOf(*psf, "the point spread function", &name));
  PetscCall(PetscObjectSetName((PetscObject)padded, name));
  Vec old = *psf;
  *psf = padded;
  padded = old;
  *shape = wider;
  return PETSC_SUCCESS;
}
