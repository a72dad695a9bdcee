#include "operator/imaging/pixels.h"

#include "operator/vector.h"

PetscErrorCode PixelsCreate(const Projector *p, Pool *pool, Pixels *pixels) {
  __attribute__((cleanup(PetscLayoutDestroy))) PetscLayout layout = NULL;
  MPI_Comm comm = p->base.channel.comm;
  const PetscInt bins = p->beam.bins;
  const PetscInt angles = (PetscInt)p->angles;
  const Span lines = {p->base.rowLayout->rstart / bins, p->base.rows / bins};
  const PetscInt first = lines.count ? lines.first / angles : 0;
  const PetscInt rows = lines.count ? (lines.first + lines.count - 1) / angles + 1 - first : 0;
  *pixels = (Pixels){angles, bins, lines, rows * bins};
  PetscCall(PetscLayoutCreateFromSizes(comm, PETSC_DECIDE, p->beam.rows * bins, 1, &layout));
  PetscCall(PoolNewAll(comm, pool, layout->n, &pixels->owned));
  return WindowCreate(layout, (Span){first * bins, rows * bins}, pool, &pixels->window);
}

PetscErrorCode PixelsDestroy(Pixels *pixels) {
  return WindowDestroy(&pixels->window);
}

PetscErrorCode PixelsSum(Pixels *pixels, Channel *channel, const double *weights,
                         const double *samples, double *sums) {
  double *own = WindowTarget(&pixels->window, pixels->owned);
  const double *totals = NULL;
  FillReals(own, 0, pixels->count);
  for (PetscInt line = 0; line < pixels->lines.count; line++) {
    double *row = own + PixelsOfLine(pixels, line);
    for (PetscInt k = 0, i = line * pixels->bins; k < pixels->bins; k++, i++)
      row[k] += weights ? weights[i] * samples[i] : samples[i];
  }
  PetscCall(WindowSum(&pixels->window, channel, pixels->owned));
  PetscCall(WindowFetch(&pixels->window, channel, pixels->owned, &totals));
  CopyReals(sums, totals, pixels->count);
  return PETSC_SUCCESS;
}

void PixelsSubtract(const Pixels *pixels, const double *weights, const double *values,
                    double *samples) {
  for (PetscInt line = 0; line < pixels->lines.count; line++) {
    const double *row = values + PixelsOfLine(pixels, line);
    for (PetscInt k = 0, i = line * pixels->bins; k < pixels->bins; k++, i++)
      samples[i] -= weights ? weights[i] * row[k] : row[k];
  }
}
