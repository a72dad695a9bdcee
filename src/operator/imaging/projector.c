/* From the user's geometry to a projector. */
#include "operator/imaging/projector.h"

#include "base/capacity.h"
#include "base/shape.h"
#include "operator/vector.h"

/* A pixel that covers more bins, or fewer than the inverse, is a mistake of units. */
static const double mostScale = 1000;

static PetscErrorCode SetAngles(Projector *p, Vec degrees) {
  const char *name = NULL;
  PetscCall(NameOf(degrees, "the angles", &name));
  PetscCall(GatherVec(degrees, &p->base.pool, &p->sines));
  PetscCall(OperatorNew(&p->base, p->angles, &p->cosines));
  for (int64_t a = 0; a < p->angles; a++) {
    const double angle = p->sines[a];
    Require(p->base.channel.comm, isfinite(angle), "%s: entry %" PRId64 " (counting from 1) is %g",
            name, a + 1, angle);
    p->cosines[a] = cos(angle * M_PI / 180);
    p->sines[a] = sin(angle * M_PI / 180);
  }
  return PETSC_SUCCESS;
}

static Fan FanOf(const AbpgBeam *beam) {
  const bool diverges = beam->sourceDistance > 0;
  const double magnification = diverges ? 1 + beam->detectorDistance / beam->sourceDistance : 1;
  return (Fan){(int)beam->bins, beam->center, magnification * beam->pixelSize / beam->binWidth,
               diverges ? beam->pixelSize / beam->sourceDistance : 0};
}

static PetscErrorCode CheckBeam(MPI_Comm comm, AbpgShape volume, const AbpgBeam *beam) {
  const double bins = (double)beam->bins;
  const PetscInt half[2] = {volume.extents[1] / 2, volume.extents[2] / 2};
  const double radius = (hypot((double)half[0], (double)half[1]) + 1) * beam->pixelSize;
  const double scale = FanOf(beam).scale;
  Require(comm, beam->center >= -bins && beam->center <= 2 * bins,
          "the centre of rotation, %g, is far from the %.0f bins", beam->center, bins);
  Require(comm,
          beam->binWidth > 0 && beam->pixelSize > 0 && isfinite(beam->binWidth + beam->pixelSize),
          "-bin_width and -pixel_size must be finite and more than 0, not %g and %g",
          beam->binWidth, beam->pixelSize);
  Require(comm,
          beam->sourceDistance >= 0 && beam->detectorDistance >= 0 &&
              isfinite(beam->sourceDistance + beam->detectorDistance),
          "-source_distance and -detector_distance are measured from the axis, and must be finite "
          "and not negative, not %g and %g",
          beam->sourceDistance, beam->detectorDistance);
  Require(
      comm, beam->sourceDistance == 0 || beam->sourceDistance > radius,
      "the source, %g from the axis, is inside the volume, whose corners are %.4g from it; check "
      "-source_distance, -pixel_size and -shape",
      beam->sourceDistance, radius);
  Require(
      comm, scale <= mostScale && scale >= 1 / mostScale,
      "a pixel would cover %.3g bins; give -pixel_size, -bin_width and the distances in one unit",
      scale);
  Require(comm, beam->sourceDistance > 0 || beam->rows == volume.extents[0],
          "a parallel beam has a sinogram for each slice, but there are %" PetscInt_FMT
          " for %" PetscInt_FMT,
          beam->rows, volume.extents[0]);
  Require(comm, fabs(beam->centerRow) + fabs(beam->centerSlice) < 1e9,
          "the source's row and slice must be finite");
  return PETSC_SUCCESS;
}

static const OperatorKind *KindOf(AbpgShape volume, const AbpgBeam *beam) {
  const bool flat =
      volume.extents[0] == 1 && beam->rows == 1 && beam->centerRow == 0 && beam->centerSlice == 0;
  return beam->sourceDistance == 0 ? &parallelBeamKind : flat ? &fanBeamKind : &coneBeamKind;
}

PetscErrorCode AbpgBeamInitialize(AbpgShape image, PetscInt rows, PetscInt bins, AbpgBeam *beam) {
  const PetscInt middles[3] = {bins / 2, rows / 2,
                               image.dimensions == 3 ? image.extents[0] / 2 : 0};
  *beam = (AbpgBeam){rows,
                     bins,
                     (double)middles[0],
                     .binWidth = 1,
                     .pixelSize = 1,
                     .centerRow = (double)middles[1],
                     .centerSlice = (double)middles[2]};
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgMatCreateBeam(AbpgShape image, Vec degrees, const AbpgBeam *beam, Mat *A) {
  MPI_Comm comm = PetscObjectComm((PetscObject)degrees);
  PetscLayout angles = NULL;
  NEW_OPERATOR(op);
  PetscCall(VecGetLayout(degrees, &angles));
  Require(comm,
          ShapeIsValid(image) && image.dimensions >= 2 && beam->bins > 0 && beam->rows > 0 &&
              angles->N > 0,
          "a projector needs angles, bins, and an image or a stack of images");
  const AbpgShape volume = ShapeAsVolume(image);
  const double data = (double)beam->rows * (double)angles->N * (double)beam->bins;
  PetscCall(CheckBeam(comm, volume, beam));
  PetscCall(RequireIndexable(comm, fmax(ShapeSize(image), data), "the number of pixels"));
  PetscCall(RequireSolverVectors(comm, data / angles->size, ShapeSize(image) / angles->size));
  Span projections;
  Span lines;
  PetscCall(EvenShare(comm, (int64_t)beam->rows * angles->N, &projections));
  PetscCall(EvenShare(comm, (int64_t)volume.extents[0] * volume.extents[1], &lines));
  PetscCall(OperatorCreate(comm, KindOf(volume, beam), sizeof(Projector),
                           projections.count * beam->bins, lines.count * volume.extents[2],
                           (PetscInt)data, (PetscInt)ShapeSize(image), &op));
  Projector *p = (Projector *)op;
  p->beam = *beam;
  p->fan = FanOf(beam);
  p->cone = op->kind == &coneBeamKind;
  p->rows = volume.extents[1];
  p->columns = volume.extents[2];
  p->angles = angles->N;
  p->lines = lines;
  p->slices.first = lines.count ? lines.first / volume.extents[1] : 0;
  p->slices.count =
      lines.count ? (lines.first + lines.count - 1) / volume.extents[1] + 1 - p->slices.first : 0;
  op->entries = 2 * (double)op->columns * (double)angles->N;
  op->traits.speedup = volume.extents[0] >= (PetscInt)16 * angles->size && !p->cone ? 8 : 1;
  PetscCall(SetAngles(p, degrees));
  PetscCall(ProjectorSetUp(p));
  return OperatorToMat(&op, A);
}

PetscErrorCode AbpgMatCreateProjector(AbpgShape image, Vec degrees, PetscInt bins, PetscReal center,
                                      Mat *A) {
  AbpgBeam beam;
  PetscCall(AbpgBeamInitialize(image, image.dimensions == 3 ? image.extents[0] : 1, bins, &beam));
  beam.center = center;
  return AbpgMatCreateBeam(image, degrees, &beam, A);
}

PetscErrorCode ProjectorOfMat(Mat A, Vec b, Vec x, Projector **p) {
  MPI_Comm comm = PetscObjectComm((PetscObject)A);
  Operator *op = NULL;
  PetscCall(OperatorOfMat(A, &op));
  Require(comm, op && op->kind->sweep == parallelBeamKind.sweep,
          "A must be one of abpg's projectors");
  PetscInt sizes[2] = {0, op->columns};
  PetscCall(VecGetLocalSize(b, &sizes[0]));
  if (x) PetscCall(VecGetLocalSize(x, &sizes[1]));
  double misfits = sizes[0] != op->rows || sizes[1] != op->columns;
  PetscCall(ChannelMax(&op->channel, &misfits, 1));
  Require(comm, misfits == 0, "b and x do not match A; MatCreateVecs gives the right layouts");
  *p = (Projector *)op;
  return PETSC_SUCCESS;
}
