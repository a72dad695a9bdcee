#include "operator/imaging/transform.h"

#include "base/shape.h"
#include "operator/operator.h"

#include <fftw3.h>

/* Without the axes of length 1, and with one plane unless it is shared. */
static AbpgShape InPlanes(AbpgShape image, int ranks, int64_t *planes) {
  AbpgShape rest = {0};
  for (PetscInt k = 0; k < image.dimensions; k++) {
    if (image.extents[k] > 1) rest.extents[rest.dimensions++] = image.extents[k];
  }
  const bool shared = ranks > 1 && rest.dimensions > 1;
  *planes = shared ? rest.extents[0] : 1;
  return shared ? (AbpgShape){rest.dimensions - 1, {rest.extents[1], rest.extents[2]}} : rest;
}

static int64_t Share(int64_t total, int rank, int ranks) {
  return EvenStart(total, rank + 1, ranks) - EvenStart(total, rank, ranks);
}

Span TransformPart(AbpgShape image, int rank, int ranks) {
  int64_t planes = 0;
  const int64_t plane = (int64_t)ShapeSize(InPlanes(image, ranks, &planes));
  return (Span){(PetscInt)(EvenStart(planes, rank, ranks) * plane),
                (PetscInt)(Share(planes, rank, ranks) * plane)};
}

/* Transforms the columns of images, and stores them as rows. Twice that is the whole transform, and
 * takes about half the time of the plan that FFTW estimates for it. */
static fftw_plan PlanTurn(const Transform *t, int images, int rows, int columns, int sign) {
  const fftw_iodim along = {rows, columns, 1};
  const fftw_iodim loops[2] = {{images, rows * columns, rows * columns}, {columns, 1, rows}};
  return fftw_plan_guru_dft(1, &along, 2, loops, (fftw_complex *)t->in, (fftw_complex *)t->out,
                            sign, FFTW_ESTIMATE | FFTW_DESTROY_INPUT);
}

static PetscErrorCode Plan(Transform *t, AbpgShape rest, Pool *pool) {
  const int extents[3] = {(int)rest.extents[0], (int)rest.extents[1], (int)rest.extents[2]};
  const int own[2] = {(int)Share(t->planes, t->rank, t->ranks),
                      t->planes > 1 ? (int)Share(t->plane, t->rank, t->ranks) : 0};
  const int planes = (int)t->planes;
  RequireHere((double)own[0] * (double)t->plane <= INT_MAX && (double)own[1] * planes <= INT_MAX,
              "a rank's part of the transform is too large; use more ranks");
  PetscCall(PoolNew(pool, 2 * t->plane * own[0], &t->in));
  PetscCall(PoolNew(pool, 2 * t->plane * own[0], &t->out));
  PetscCall(PoolNew(pool, 2 * t->planes * own[1], &t->across));
  for (int side = 0; side < 2; side++) {
    const int64_t total = side ? t->planes : t->plane;
    const int sign = side ? FFTW_BACKWARD : FFTW_FORWARD;
    fftw_complex *across = (fftw_complex *)t->across;
    PetscCall(PoolNew(pool, t->ranks, &t->counts[side]));
    PetscCall(PoolNew(pool, t->ranks, &t->starts[side]));
    for (int r = 0; r < t->ranks; r++) {
      t->counts[side][r] = (int)(own[side] * Share(total, r, t->ranks));
      t->starts[side][r] = (int)(own[side] * EvenStart(total, r, t->ranks));
    }
    for (int axis = 0; rest.dimensions == 2 && axis < 2; axis++)
      t->plans[2 * axis][side] = PlanTurn(t, own[0], extents[axis], extents[!axis], sign);
    if (rest.dimensions != 2)
      t->plans[0][side] = fftw_plan_many_dft(
          (int)rest.dimensions, extents, own[0], (fftw_complex *)t->in, NULL, 1, (int)t->plane,
          (fftw_complex *)t->out, NULL, 1, (int)t->plane, sign, FFTW_ESTIMATE | FFTW_DESTROY_INPUT);
    t->plans[1][side] =
        fftw_plan_many_dft(1, &planes, own[1], across, NULL, PetscMax(own[1], 1), 1, across, NULL,
                           PetscMax(own[1], 1), 1, sign, FFTW_ESTIMATE);
    RequireHere(t->plans[0][side] && t->plans[1][side] &&
                    (rest.dimensions != 2 || t->plans[2][side]),
                "FFTW cannot transform an image of this size");
  }
  return PETSC_SUCCESS;
}

PetscErrorCode TransformCreate(MPI_Comm comm, int group, AbpgShape image, Pool *pool,
                               Transform *t) {
  PetscCallMPI(MPI_Comm_split(comm, group, 0, &t->comm));
  t->open = true;
  PetscCallMPI(MPI_Comm_rank(t->comm, &t->rank));
  PetscCallMPI(MPI_Comm_size(t->comm, &t->ranks));
  const AbpgShape rest = InPlanes(image, t->ranks, &t->planes);
  t->plane = (int64_t)ShapeSize(rest);
  Together(comm, Plan(t, rest, pool));
  return PETSC_SUCCESS;
}

PetscErrorCode TransformDestroy(Transform *t) {
  for (int k = 0; k < 6; k++) {
    if (t->plans[k / 2][k % 2]) fftw_destroy_plan(t->plans[k / 2][k % 2]);
  }
  if (t->open) PetscCallMPI(MPI_Comm_free(&t->comm));
  return PETSC_SUCCESS;
}

/* Between the planes in `out`, and the pieces for each rank in `in`. */
static void Pack(const Transform *t, bool back) {
  const int64_t planes = Share(t->planes, t->rank, t->ranks);
  double *piece = t->in;
  for (int r = 0; r < t->ranks; r++) {
    const PetscInt count = (PetscInt)(2 * Share(t->plane, r, t->ranks));
    for (int64_t k = 0; k < planes; k++, piece += count) {
      double *place = t->out + 2 * (k * t->plane + EvenStart(t->plane, r, t->ranks));
      CopyReals(back ? place : piece, back ? piece : place, count);
    }
  }
}

static PetscErrorCode Transpose(const Transform *t, Channel *channel, bool back) {
  double *buffers[2] = {t->in, t->across};
  if (!back) Pack(t, false);
  ChannelBeginAcross(
      channel,
      TransposeTraffic(t->ranks, 2 * (1 - 1.0 / t->ranks) *
                                     (double)(Share(t->planes, t->rank, t->ranks) * t->plane)));
  PetscCallMPI(MPI_Alltoallv(buffers[back], t->counts[back], t->starts[back], MPI_C_DOUBLE_COMPLEX,
                             buffers[!back], t->counts[!back], t->starts[!back],
                             MPI_C_DOUBLE_COMPLEX, t->comm));
  ChannelEnd(channel);
  if (back) Pack(t, true);
  return PETSC_SUCCESS;
}

PetscErrorCode TransformRun(Transform *t, Channel *channel, bool back) {
  fftw_execute_dft(t->plans[0][back], (fftw_complex *)t->in, (fftw_complex *)t->out);
  if (t->plans[2][back]) {
    double *turned = t->out;
    t->out = t->in;
    t->in = turned;
    fftw_execute_dft(t->plans[2][back], (fftw_complex *)t->in, (fftw_complex *)t->out);
  }
  if (t->planes == 1) return PETSC_SUCCESS;
  PetscCall(Transpose(t, channel, false));
  fftw_execute(t->plans[1][back]);
  return Transpose(t, channel, true);
}
