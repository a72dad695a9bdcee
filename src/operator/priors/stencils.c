/* First and second differences on a grid. A difference that would leave the image is 0, so the
 * gradient and the Laplacian do not see constants, and the Hessian does not see planes. */
#include "base/capacity.h"
#include "operator/priors/builtin.h"
#include "operator/stored/generated.h"

typedef struct {
  AbpgShape shape;
  PetscInt first; /* this rank's first pixel */
  int components;
} Image;

/* A pixel along one axis. */
typedef struct {
  PetscInt stride;
  bool before, after; /* it has such a neighbour */
} Line;

static Line LineThrough(AbpgShape shape, PetscInt pixel, int axis) {
  PetscInt stride = 1;
  for (PetscInt k = axis + 1; k < shape.dimensions; k++) stride *= shape.extents[k];
  const PetscInt place = pixel / stride % shape.extents[axis];
  return (Line){stride, place > 0, place + 1 < shape.extents[axis]};
}

/* Appends factor (x[to] - x[from]), and returns the row's new length. */
static int AddDifference(int count, PetscInt from, PetscInt to, double factor, PetscInt *columns,
                         double *values) {
  columns[count] = from;
  values[count] = -factor;
  columns[count + 1] = to;
  values[count + 1] = factor;
  return count + 2;
}

static int GradientRow(const void *context, PetscInt i, PetscInt columns[LONGEST_ROW],
                       double values[LONGEST_ROW]) {
  const Image *image = context;
  const PetscInt pixel = image->first + i / image->components;
  const Line line = LineThrough(image->shape, pixel, (int)(i % image->components));
  return line.after ? AddDifference(0, pixel, pixel + line.stride, 1, columns, values) : 0;
}

static int LaplacianRow(const void *context, PetscInt i, PetscInt columns[LONGEST_ROW],
                        double values[LONGEST_ROW]) {
  const Image *image = context;
  const PetscInt pixel = image->first + i;
  int count = 0;
  for (int axis = 0; axis < image->shape.dimensions; axis++) {
    const Line line = LineThrough(image->shape, pixel, axis);
    if (line.before) count = AddDifference(count, pixel - line.stride, pixel, 1, columns, values);
    if (line.after) count = AddDifference(count, pixel + line.stride, pixel, 1, columns, values);
  }
  return count;
}

/* The components are the upper triangle by rows. A mixed one is times sqrt(2), so that a pixel's
 * norm is the Frobenius norm of its Hessian. */
static int HessianRow(const void *context, PetscInt i, PetscInt columns[LONGEST_ROW],
                      double values[LONGEST_ROW]) {
  const Image *image = context;
  const PetscInt pixel = image->first + i / image->components;
  int first = 0;
  int second = (int)(i % image->components);
  while (second >= image->shape.dimensions) second += ++first - (int)image->shape.dimensions;
  const Line a = LineThrough(image->shape, pixel, first);
  const Line b = LineThrough(image->shape, pixel, second);
  if (!a.after || !(first == second ? a.before : b.after)) return 0;
  const PetscInt back = first == second ? pixel - a.stride : pixel;
  const double factor = first == second ? 1 : M_SQRT2;
  const int count = AddDifference(0, back, back + a.stride, -factor, columns, values);
  return AddDifference(count, back + b.stride, back + b.stride + a.stride, factor, columns, values);
}

static PetscErrorCode Create(const BuiltIn *kind, PetscLayout pixels, AbpgShape shape,
                             RowFormula *formula, Mat *K) {
  const Image image = {shape, pixels->rstart, kind->components(shape)};
  PetscCall(RequireIndexable(pixels->comm, (double)pixels->N * image.components,
                             "the number of a prior's rows"));
  return MatCreateByRows(pixels->n * image.components, pixels, formula, &image, K);
}

static PetscErrorCode CreateGradient(const BuiltIn *kind, PetscLayout pixels, AbpgShape shape,
                                     double levels, Mat *K) {
  return Create(kind, pixels, shape, GradientRow, K);
}

static PetscErrorCode CreateLaplacian(const BuiltIn *kind, PetscLayout pixels, AbpgShape shape,
                                      double levels, Mat *K) {
  return Create(kind, pixels, shape, LaplacianRow, K);
}

static PetscErrorCode CreateHessian(const BuiltIn *kind, PetscLayout pixels, AbpgShape shape,
                                    double levels, Mat *K) {
  return Create(kind, pixels, shape, HessianRow, K);
}

static int One(AbpgShape shape) {
  return 1;
}

static int Axes(AbpgShape shape) {
  return (int)shape.dimensions;
}

static int PairsOfAxes(AbpgShape shape) {
  return Axes(shape) * (Axes(shape) + 1) / 2;
}

const BuiltIn gradientOperator = {"gradient", CreateGradient, Axes};
const BuiltIn laplacianOperator = {"laplacian", CreateLaplacian, One};
const BuiltIn hessianOperator = {"hessian", CreateHessian, PairsOfAxes};
