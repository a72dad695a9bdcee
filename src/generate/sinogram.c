/* A generated sinogram, by Joseph's method along each ray. It equals the projector's product but
 * for rounding, and its bits do not depend on the ranks, which a checkpoint's identity needs. */
#include "base/simd.h"
#include "generate/generate.h"
#include "operator/vector.h"

/* Zeros on each side of a line, so that the loops need no test at its ends. */
enum { MARGIN = 2 };

typedef struct {
  int64_t side; /* of the image, and the count of bins */
  double *cosines, *sines;
  double *line; /* one row or column, with margins */
} Rays;

/* The k in [0, count) for which -1 < start + k step < length, with some to spare within the margin.
 */
static Span Overlap(double start, double step, int64_t length, int64_t count) {
  const double ends[2] = {(-1.25 - start) / step, ((double)length + 0.25 - start) / step};
  const double first = Clip(ceil(fmin(ends[0], ends[1])), 0, (double)count);
  const double end = Clip(floor(fmax(ends[0], ends[1])) + 1, first, (double)count);
  return (Span){(PetscInt)first, (PetscInt)(end - first)};
}

VECTORISED static void AddSamples(const double *line, double start, double step, double scale,
                                  Span span, double *out) {
#pragma omp simd
  for (int k = (int)span.first; k < (int)(span.first + span.count); k++) {
    const double at = start + MARGIN + k * step;
    const int left = (int)at;
    out[k] += scale * (line[left] + (at - left) * (line[left + 1] - line[left]));
  }
}

/* A ray crosses each row once if it is steep, and each column once otherwise. */
static void ProjectLines(const Rays *p, const double *image, bool steep, Span angles, double *out) {
  const int64_t middle = p->side / 2;
  for (int64_t l = 0; l < p->side; l++) {
    for (int64_t k = 0; k < p->side; k++)
      p->line[MARGIN + k] = image[steep ? l * p->side + k : k * p->side + l];
    for (PetscInt a = angles.first; a < angles.first + angles.count; a++) {
      if ((fabs(p->cosines[a]) >= fabs(p->sines[a])) != steep) continue;
      const double along = steep ? p->cosines[a] : -p->sines[a];
      const double across = steep ? -p->sines[a] : p->cosines[a];
      const double start =
          (double)middle - ((double)middle + (double)(l - middle) * across) / along;
      AddSamples(p->line, start, 1 / along, 1 / fabs(along),
                 Overlap(start, 1 / along, p->side, p->side), out + (a - angles.first) * p->side);
    }
  }
}

PetscErrorCode GenerateSinogram(MPI_Comm comm, const AbpgRecipe *recipe, AbpgInstance *instance) {
  SCRATCH(pool);
  Rays rays = {recipe->n};
  PetscLayout layout = NULL;
  double *image = NULL;
  double *out = NULL;
  PetscCall(GatherVec(instance->truth, &pool, &image));
  PetscCall(GatherVec(instance->parameters, &pool, &rays.sines));
  PetscCall(PoolNewAll(comm, &pool, recipe->m, &rays.cosines));
  PetscCall(PoolNewAll(comm, &pool, recipe->n + 2 * MARGIN + 1, &rays.line));
  for (PetscInt a = 0; a < recipe->m; a++) {
    const double angle = rays.sines[a];
    rays.cosines[a] = cos(angle * M_PI / 180);
    rays.sines[a] = sin(angle * M_PI / 180);
  }
  PetscCall(VecGetLayout(instance->b, &layout));
  const Span angles = {layout->rstart / recipe->n, layout->n / recipe->n};
  PetscCall(VecGetArrayWrite(instance->b, &out));
  FillReals(out, 0, layout->n);
  ProjectLines(&rays, image, true, angles, out);
  ProjectLines(&rays, image, false, angles, out);
  return VecRestoreArrayWrite(instance->b, &out);
}
