/* One conformance test for every operator: each kind of sweep against PETSc's plain products with
 * an explicit matrix, and the adjoint identity. */
#include "base/shape.h"
#include "fixtures.h"
#include "operator/dense.h"

void StripWide(const Strip *strip);

typedef struct {
  EntryFn *entry;
  const void *context;
} Formula;

static double SquaredEntry(PetscInt row, PetscInt column, const void *context) {
  const Formula *formula = context;
  return pow(formula->entry(row, column, formula->context), 2);
}

static void MapPowers(void *product, PetscInt first, PetscInt count, double *const out[]) {
  for (PetscInt i = 0; i < count; i++) {
    for (int k = 0; k < MOST_OUTPUTS; k++)
      out[k][i] = pow(((const double *)product)[first + i], k + 1);
  }
}

static void Compare(Vec expected, const double *got) {
  const double *values = NULL;
  PetscInt count = 0;
  double size = 0;
  OK(VecNorm(expected, NORM_INFINITY, &size));
  OK(VecGetLocalSize(expected, &count));
  OK(VecGetArrayRead(expected, &values));
  for (PetscInt k = 0; k < count; k++) NEAR(got[k], values[k], 1e-12 * size);
  OK(VecRestoreArrayRead(expected, &values));
}

static void CheckAdjoint(Mat A, Vec x, Vec u) {
  Vec z = NULL;
  Vec v = NULL;
  double dots[2] = {0};
  OK(MatCreateVecs(A, &v, &z));
  OK(MatMult(A, x, z));
  OK(MatMultTranspose(A, u, v));
  OK(VecDot(z, u, &dots[0]));
  OK(VecDot(x, v, &dots[1]));
  NEAR(dots[0], dots[1], 1e-11 * (1 + fabs(dots[0])));
  OK(VecDestroy(&z));
  OK(VecDestroy(&v));
}

/* Destroys A. */
static void Conform(Mat A, Formula formula) {
  SCRATCH(pool);
  Operator *op = NULL;
  Vec x = NULL;
  Vec z = NULL;
  Vec u = NULL;
  double *in = NULL;
  OK(OperatorAcquire(A, &op));
  Mat plain = MakeMatrix(PETSC_COMM_WORLD, A, op->rowLayout->N, op->columnLayout->N, MATDENSE,
                         formula.entry, formula.context);
  Mat squares = MakeMatrix(PETSC_COMM_WORLD, A, op->rowLayout->N, op->columnLayout->N, MATDENSE,
                           SquaredEntry, &formula);
  OK(MatCreateVecs(plain, &x, &z));
  OK(VecDuplicate(z, &u));
  FillVec(x, 1, 0, 1, false);
  FillVec(u, 2, 0, 1, false);
  CheckAdjoint(A, x, u);
  Sweep sweep = {.outputs = MOST_OUTPUTS, .map = MapPowers};
  OK(PoolNew(&pool, op->columns, &in));
  OK(PoolNew(&pool, op->rows, &sweep.product));
  for (int k = 0; k < MOST_OUTPUTS; k++) OK(PoolNew(&pool, op->columns, &sweep.out[k]));
  OK(ReadVec(x, in));
  OK(MatMult(plain, x, z));
  sweep.x = in;
  sweep.context = sweep.product;
  for (; sweep.outputs > 0; sweep.outputs -= 2) {
    OK(op->kind->sweep(op, &op->channel, &sweep));
    Compare(z, sweep.product);
    OK(VecSet(u, 1));
    for (int k = 0; k < sweep.outputs; k++) {
      OK(VecPointwiseMult(u, u, z));
      OK(MatMultTranspose(plain, u, x));
      Compare(x, sweep.out[k]);
    }
  }
  Sweep squared = TransposedSweep(sweep.product, in);
  squared.squared = true;
  OK(op->kind->sweep(op, &op->channel, &squared));
  OK(MatMultTranspose(squares, z, x));
  Compare(x, in);
  OK(OperatorRelease(&op));
  OK(VecDestroy(&x) || VecDestroy(&z) || VecDestroy(&u) || MatDestroy(&plain) ||
     MatDestroy(&squares) || MatDestroy(&A));
}

static double FloatEntry(PetscInt row, PetscInt column, const void *context) {
  return (float)Normal(0, row, column);
}

static void CheckDense(PetscInt m, PetscInt n, bool single, StripKernel kernel) {
  Operator *op = NULL;
  Mat A = NULL;
  OK(DenseCreate(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, m, n, single, (AbpgGrid){0}, &op));
  DenseUseKernel(op, kernel);
  for (PetscInt at = 0; at < op->rows * n; at++) {
    const double value = FloatEntry(op->rowLayout->rstart + at / n, at % n, NULL);
    if (single) ((float *)DenseEntries(op))[at] = (float)value;
    if (!single) ((double *)DenseEntries(op))[at] = value;
  }
  OK(DenseFinish(op, "A"));
  OK(OperatorToMat(&op, &A));
  Conform(A, (Formula){FloatEntry, NULL});
}

static const PetscInt sizes[][2] = {{1, 1}, {2, 7}, {7, 2}, {37, 29}, {600, 19}, {23, 3101}};

static void EveryDenseKernelConforms(void **state) {
  const StripKernel *kernels = NULL;
  const int count = StripKernels(&kernels);
  for (int k = 0; k <= count; k++) {
    for (int s = 0; s < 2 * COUNT(sizes); s++) {
      CheckDense(sizes[s / 2][0], sizes[s / 2][1], s % 2,
                 k < count ? kernels[k] : (StripKernel){"wide", StripWide});
    }
  }
}

/* Each shape of the ranks, then back to rows by a copy. */
static void EveryGridConforms(void **state) {
  int ranks = 0;
  OK(MPI_Comm_size(PETSC_COMM_WORLD, &ranks));
  for (int across = 1; across <= ranks; across++) {
    for (int s = 0; ranks % across == 0 && s < COUNT(sizes); s++) {
      Mat plain = MakeMatrix(PETSC_COMM_WORLD, NULL, sizes[s][0], sizes[s][1], MATDENSE, FloatEntry, NULL);
      Mat A = NULL;
      Mat copy = NULL;
      AbpgGrid grid;
      OK(AbpgMatCreateOnGrid(plain, (AbpgGrid){ranks / across, across}, &A));
      OK(AbpgMatGetGrid(A, &grid));
      assert_int_equal(grid.columns, across);
      OK(AbpgMatCreateTuned(A, &copy));
      Conform(A, (Formula){FloatEntry, NULL});
      Conform(copy, (Formula){FloatEntry, NULL});
      OK(MatDestroy(&plain));
    }
  }
}

static double SparseEntry(PetscInt row, PetscInt column, const void *context) {
  return row % 7 == 3 || column % 9 == 4 || (row + column) % 3 ? 0 : Normal(0, row, column);
}

static void SparseAndPlainMatricesConform(void **state) {
  for (int s = 0; s < COUNT(sizes); s++) {
    Mat plain =
        MakeMatrix(PETSC_COMM_WORLD, NULL, sizes[s][0], sizes[s][1], MATAIJ, SparseEntry, NULL);
    Mat tuned = NULL;
    OK(AbpgMatCreateTuned(plain, &tuned));
    Conform(tuned, (Formula){SparseEntry, NULL});
    Conform(plain, (Formula){SparseEntry, NULL});
  }
}

static Vec RandomVec(PetscInt length, double scale) {
  Vec v = NULL;
  OK(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, length, &v));
  FillVec(v, 5, 0, scale, false);
  return v;
}

/* `context` is the image's shape and the kernel's. */
static double ConvolutionEntry(PetscInt row, PetscInt column, const void *context) {
  const AbpgShape image = ShapeAsVolume(((const AbpgShape *)context)[0]);
  const AbpgShape kernel = ShapeAsVolume(((const AbpgShape *)context)[1]);
  PetscInt tap = 0;
  PetscInt stride = 1;
  for (int k = 2; k >= 0; k--) {
    const PetscInt place =
        row % image.extents[k] - column % image.extents[k] + (kernel.extents[k] - 1) / 2;
    if (place < 0 || place >= kernel.extents[k]) return 0;
    tap += stride * place;
    stride *= kernel.extents[k];
    row /= image.extents[k];
    column /= image.extents[k];
  }
  return Normal(5, -1, tap);
}

static void ConvolutionsConform(void **state) {
  static const AbpgShape shapes[][2] = {{{1, {70}}, {1, {6}}},
                                        {{1, {3}}, {1, {9}}},
                                        {{2, {9, 35}}, {2, {4, 5}}},
                                        {{2, {1, 8}}, {2, {3, 2}}},
                                        {{3, {4, 5, 6}}, {3, {3, 2, 4}}},
                                        {{2, {13, 11}}, {2, {18, 17}}},
                                        {{1, {40}}, {1, {300}}},
                                        {{3, {6, 3, 5}}, {3, {7, 8, 6}}}};
  for (int s = 0; s < COUNT(shapes); s++) {
    Vec psf = RandomVec((PetscInt)ShapeSize(shapes[s][1]), 1);
    Mat A = NULL;
    OK(AbpgMatCreateConvolution(shapes[s][0], psf, shapes[s][1], &A));
    Conform(A, (Formula){ConvolutionEntry, shapes[s]});
    OK(VecDestroy(&psf));
  }
}

enum { ANGLES = 7, BINS = 11 };
static const double center = 4.6;

static double ProjectorEntry(PetscInt row, PetscInt column, const void *context) {
  const AbpgShape image = ShapeAsVolume(*(const AbpgShape *)context);
  if (row / (ANGLES * BINS) != column / (image.extents[1] * image.extents[2])) return 0;
  const double angle = 200 * Normal(5, -1, row / BINS % ANGLES) * M_PI / 180;
  const PetscInt x = column % image.extents[2] - image.extents[2] / 2;
  const PetscInt y = column / image.extents[2] % image.extents[1] - image.extents[1] / 2;
  const double width = fmax(fabs(cos(angle)), fabs(sin(angle)));
  const double distance =
      center + (double)x * cos(angle) - (double)y * sin(angle) - (double)(row % BINS);
  return fmax(0, 1 - fabs(distance) / width) / width;
}

static void ProjectorsConform(void **state) {
  static const AbpgShape shapes[] = {{2, {11, 11}}, {2, {40, 6}}, {2, {1, 37}}, {3, {4, 5, 8}}};
  for (int s = 0; s < COUNT(shapes); s++) {
    Vec degrees = RandomVec(ANGLES, 200);
    Mat A = NULL;
    OK(AbpgMatCreateProjector(shapes[s], degrees, BINS, center, &A));
    Conform(A, (Formula){ProjectorEntry, &shapes[s]});
    OK(VecDestroy(&degrees));
  }
}

int RunTests(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(EveryDenseKernelConforms), cmocka_unit_test(EveryGridConforms), cmocka_unit_test(SparseAndPlainMatricesConform),
      cmocka_unit_test(ConvolutionsConform), cmocka_unit_test(ProjectorsConform)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
