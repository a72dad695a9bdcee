#include "operator/imaging/extension.h"

#include "base/fault.h"
#include "base/pool.h"
#include "base/shape.h"

static int64_t Inside(int64_t at, int64_t length, bool periodic) {
  const int64_t period = periodic ? length : 2 * length;
  const int64_t place = (at % period + period) % period;
  return place < length ? place : period - 1 - place;
}

PetscErrorCode ExtensionCreate(PetscLayout layout, const int64_t image[3], bool periodic,
                               const int64_t corner[3], const int64_t box[3], Span part,
                               PetscSF *graph) {
  SCRATCH(pool);
  PetscInt *indices = NULL;
  PetscCall(PoolNewAll(layout->comm, &pool, part.count, &indices));
  for (PetscInt k = 0; k < part.count; k++) {
    const int64_t at = part.first + k;
    const int64_t place[3] = {at / box[2] / box[1], at / box[2] % box[1], at % box[2]};
    for (int axis = 0; axis < 3; axis++)
      indices[k] = (PetscInt)(indices[k] * image[axis] +
                              Inside(corner[axis] + place[axis], image[axis], periodic));
  }
  PetscCall(PetscSFCreate(layout->comm, graph));
  PetscCall(PetscSFSetGraphLayout(*graph, layout, part.count, NULL, PETSC_COPY_VALUES, indices));
  return PetscSFSetUp(*graph);
}

PetscErrorCode AbpgFitImage(Vec from, AbpgShape fromShape, Vec to, AbpgShape toShape) {
  __attribute__((cleanup(PetscSFDestroy))) PetscSF graph = NULL;
  PetscLayout layouts[2];
  int64_t image[3];
  int64_t box[3];
  int64_t corner[3];
  const double *in = NULL;
  double *out = NULL;
  PetscCall(VecGetLayout(from, &layouts[0]));
  PetscCall(VecGetLayout(to, &layouts[1]));
  Require(layouts[0]->comm,
          from != to && ShapeIsValid(fromShape) && ShapeSize(fromShape) == (double)layouts[0]->N &&
              ShapeIsValid(toShape) && ShapeSize(toShape) == (double)layouts[1]->N,
          "AbpgFitImage needs two vectors, each with its shape");
  for (int k = 0; k < 3; k++) {
    image[k] = ShapeAsVolume(fromShape).extents[k];
    box[k] = ShapeAsVolume(toShape).extents[k];
    corner[k] = (image[k] - box[k] + (image[k] > box[k] ? 1 : -1)) / 2;
  }
  PetscCall(ExtensionCreate(layouts[0], image, false, corner, box, LayoutSpan(layouts[1]), &graph));
  PetscCall(VecGetArrayRead(from, &in));
  PetscCall(VecGetArrayWrite(to, &out));
  PetscCall(PetscSFBcastBegin(graph, MPIU_REAL, in, out, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(graph, MPIU_REAL, in, out, MPI_REPLACE));
  PetscCall(VecRestoreArrayWrite(to, &out));
  return VecRestoreArrayRead(from, &in);
}
