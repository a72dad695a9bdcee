/* One conformance test for every operator: each kind of sweep against PETSc's plain products with
 * an explicit matrix, and the adjoint identity. */
#include "base/shape.h"
#include "fixtures.h"
#include "operator/stored/dense.h"

void StripWide(const Strip *strip);

typedef struct {
  EntryFn *entry;
  const void *context;
  EntryFn *square; /* NULL for the entry's */
} Formula;

static double SquaredEntry(PetscInt row, PetscInt column, const void *context) {
  const Formula *formula = context;
  if (formula->square) return formula->square(row, column, formula->context);
  return pow(formula->entry(row, column, formula->context), 2);
}

static void MapPowers(void *product, PetscInt first, PetscInt count, double *const out[]) {
  for (PetscInt i = 0; i < count; i++) {
    for (int k = 0; k < MOST_OUTPUTS; k++)
      out[k][i] = pow(((const double *)product)[first + i], k + 1);
  }
}

static void Compare(Vec expected, const double *got, const Sweep *sweep) {
  const double *values = NULL;
  PetscInt count = 0;
  double size = 0;
  OK(VecNorm(expected, NORM_INFINITY, &size));
  OK(VecGetLocalSize(expected, &count));
  OK(VecGetArrayRead(expected, &values));
  for (PetscInt k = 0; k < count; k++)
    NEAR(got[k], values[k], (sweep->singlePrecision ? 1e-4 : 1e-12) * size);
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

/* Products, transposed ones and both together, against the same sweeps one by one. */
static void CheckMany(Operator *op, bool squared) {
  enum { MANY = 11 };
  SCRATCH(pool);
  Sweep sweeps[2][MANY];
  for (int k = 0; k < 2 * MANY; k++) {
    double *x = NULL;
    double *z = NULL;
    double *out = NULL;
    OK(PoolNew(&pool, op->columns, &x));
    OK(PoolNew(&pool, op->rows, &z));
    OK(PoolNew(&pool, op->columns, &out));
    for (PetscInt j = 0; j < op->columns; j++)
      x[j] = Normal(k / 2, 0, op->columnLayout->rstart + j);
    for (PetscInt i = 0; i < op->rows; i++) z[i] = Normal(k / 2, 1, op->rowLayout->rstart + i);
    Sweep *sweep = &sweeps[k % 2][k / 2];
    *sweep = TransposedSweep(z, out);
    sweep->product = z;
    sweep->squared = squared;
    sweep->x = !squared && k / 2 % 3 ? x : NULL;
    sweep->outputs = squared || k / 2 % 3 != 1;
  }
  OK(op->kind->sweepMany(op, &op->channel, MANY, sweeps[0]));
  for (int k = 0; k < MANY; k++) {
    const Sweep *own = &sweeps[1][k];
    OK(op->kind->sweep(op, &op->channel, own));
    AT_MOST(SquaredDistance(op->rows, sweeps[0][k].product, own->product), 1e-18);
    AT_MOST(SquaredDistance(op->columns, sweeps[0][k].out[0], own->out[0]), 1e-14);
  }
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
  for (int round = 0; round < 2 + op->fasterInSingle; round++) {
    sweep.outputs = round ? 1 : MOST_OUTPUTS;
    sweep.singlePrecision = op->fasterInSingle && round == 1;
    OK(op->kind->sweep(op, &op->channel, &sweep));
    Compare(z, sweep.product, &sweep);
    OK(VecSet(u, 1));
    for (int k = 0; k < sweep.outputs; k++) {
      OK(VecPointwiseMult(u, u, z));
      OK(MatMultTranspose(plain, u, x));
      Compare(x, sweep.out[k], &sweep);
    }
  }
  Sweep squared = TransposedSweep(sweep.product, in);
  squared.squared = true;
  OK(op->kind->sweep(op, &op->channel, &squared));
  OK(MatMultTranspose(squares, z, x));
  Compare(x, in, &squared);
  for (int k = 0; op->kind->sweepMany && k < 2; k++) CheckMany(op, k);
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
  /* The same rows without their padding, as a user has them. */
  const size_t bytes = (size_t)(op->rows * n) * EntryBytes(single);
  void *own = memcpy(malloc(bytes + 1), DenseEntries(op), bytes);
  OK(AbpgMatCreateFromRows(PETSC_COMM_WORLD, &(AbpgRows){op->rows, n, PETSC_DECIDE, single, own},
                           &A));
  Conform(A, (Formula){FloatEntry, NULL});
  free(own);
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
      Mat plain =
          MakeMatrix(PETSC_COMM_WORLD, NULL, sizes[s][0], sizes[s][1], MATDENSE, FloatEntry, NULL);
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

typedef struct {
  AbpgShape image, psf;
  AbpgBoundary boundary;
  AbpgShape scene;
} Blur;

/* The place in x that the output `at` has under this tap, or one outside x. */
static PetscInt Source(const Blur *blur, int axis, PetscInt at, PetscInt tap) {
  const PetscInt length = ShapeAsVolume(blur->image).extents[axis];
  const PetscInt taps = ShapeAsVolume(blur->psf).extents[axis];
  PetscInt place = at + (taps - 1) / 2 - tap;
  if (blur->boundary == ABPG_BOUNDARY_FREE) return place + taps / 2;
  while (blur->boundary != ABPG_BOUNDARY_ZERO && (place < 0 || place >= length)) {
    if (blur->boundary == ABPG_BOUNDARY_REFLECT) place = (place < 0 ? 0 : 2 * length) - 1 - place;
    if (blur->boundary == ABPG_BOUNDARY_PERIODIC) place += place < 0 ? length : -length;
  }
  return place;
}

/* NOLINTNEXTLINE(misc-no-recursion): once for each axis */
static double SumTaps(const Blur *blur, PetscInt row, PetscInt column, int axis, PetscInt tap,
                      int power) {
  if (axis == 3) return pow(Normal(5, -1, tap), power);
  const AbpgShape image = ShapeAsVolume(blur->image);
  const AbpgShape scene = ShapeAsVolume(blur->scene);
  const PetscInt taps = ShapeAsVolume(blur->psf).extents[axis];
  PetscInt places[2] = {row, column};
  double sum = 0;
  for (int k = 2; k > axis; k--) {
    places[0] /= image.extents[k];
    places[1] /= scene.extents[k];
  }
  for (PetscInt k = 0; k < taps; k++) {
    if (Source(blur, axis, places[0] % image.extents[axis], k) == places[1] % scene.extents[axis])
      sum += SumTaps(blur, row, column, axis + 1, tap * taps + k, power);
  }
  return sum;
}

static double BlurEntry(PetscInt row, PetscInt column, const void *blur) {
  return SumTaps(blur, row, column, 0, 0, 1);
}

static double BlurSquare(PetscInt row, PetscInt column, const void *blur) {
  return SumTaps(blur, row, column, 0, 0, 2);
}

static void ConvolutionsConform(void **state) {
  static const AbpgShape shapes[][2] = {{{1, {70}}, {1, {6}}},
                                        {{1, {3}}, {1, {9}}},
                                        {{2, {9, 35}}, {2, {4, 5}}},
                                        {{2, {1, 8}}, {2, {3, 2}}},
                                        {{3, {4, 5, 6}}, {3, {3, 2, 4}}},
                                        {{2, {13, 11}}, {2, {18, 17}}},
                                        {{1, {40}}, {1, {300}}},
                                        {{3, {6, 3, 5}}, {3, {7, 8, 6}}},
                                        {{3, {7, 7, 7}}, {3, {7, 6, 7}}},
                                        {{3, {3, 4, 5}}, {2, {16, 17}}},
                                        {{2, {12, 3}}, {2, {2, 130}}},
                                        {{2, {1, 5}}, {2, {17, 16}}},
                                        {{2, {18, 19}}, {2, {17, 16}}},
                                        {{3, {17, 16, 1}}, {3, {17, 16, 1}}}};
  for (int k = 0; k < 4 * COUNT(shapes); k++) {
    Blur blur = {shapes[k / 4][0], shapes[k / 4][1], (AbpgBoundary)(k % 4)};
    Vec psf = RandomVec((PetscInt)ShapeSize(blur.psf), 1);
    Mat A = NULL;
    OK(AbpgMatCreateBlur(blur.image, psf, blur.psf, blur.boundary, &blur.scene, &A));
    Conform(A, (Formula){BlurEntry, &blur, BlurSquare});
    OK(VecDestroy(&psf));
  }
}

enum { ANGLES = 7 };

typedef struct {
  AbpgShape image;
  AbpgBeam beam;
  double radians[ANGLES];
} Scanner;

/* A parallel beam has a source so far away that its rays differ by less than rounding. */
static double ProjectorEntry(PetscInt row, PetscInt column, const void *context) {
  const Scanner *scanner = context;
  const AbpgShape image = ShapeAsVolume(scanner->image);
  const AbpgBeam b = scanner->beam;
  const PetscInt places[5] = {
      column / (image.extents[1] * image.extents[2]), row / (ANGLES * b.bins),
      column % image.extents[2] - image.extents[2] / 2,
      image.extents[1] / 2 - column / image.extents[2] % image.extents[1], row % b.bins};
  const double cosine = cos(scanner->radians[row / b.bins % ANGLES]);
  const double sine = sin(scanner->radians[row / b.bins % ANGLES]);
  const double source = b.sourceDistance > 0 ? b.sourceDistance : 1e30;
  const double x = (double)places[2] * b.pixelSize;
  const double y = (double)places[3] * b.pixelSize;
  const double depth = source + y * cosine - x * sine;
  const double toBins = (source + b.detectorDistance) / depth / b.binWidth;
  const double width =
      toBins * b.pixelSize * fmax(fabs(x - source * sine), fabs(y + source * cosine)) / depth;
  const double across = ((double)places[4] - b.center) * b.binWidth / (source + b.detectorDistance);
  const double rise =
      ((double)places[1] - b.centerRow) * b.binWidth / (source + b.detectorDistance);
  const double slice =
      b.sourceDistance > 0 ? b.centerSlice + rise * depth / b.pixelSize : (double)places[1];
  const double length = b.pixelSize * sqrt(1 + across * across + rise * rise) /
                        fmax(fabs(across * cosine - sine), fabs(across * sine + cosine));
  return length * fmax(0, 1 - fabs(slice - (double)places[0])) *
         fmax(0, 1 - fabs(b.center + toBins * (x * cosine + y * sine) - (double)places[4]) / width);
}

static void ProjectorsConform(void **state) {
  static const Scanner scanners[] = {{{2, {11, 11}}, {1, 11, 4.6, 1, 1}},
                                     {{2, {40, 6}}, {1, 11, 4.6, 0.4, 1.1}},
                                     {{2, {1, 37}}, {1, 1, 0, 3, 1}},
                                     {{3, {4, 5, 8}}, {4, 11, 4.6, 1, 1}},
                                     {{3, {19, 2, 18}}, {19, 5, 1.5, 0.7, 1.2}},
                                     {{2, {35, 9}}, {1, 23, 10.2, 0.8, 0.5, 12, 9}},
                                     {{2, {3, 69}}, {1, 60, 31.5, 2, 1, 35.1, 20}},
                                     {{2, {67, 5}}, {1, 70, 33, 1.5, 1, 400, 200}},
                                     {{3, {9, 5, 6}}, {11, 8, 3.3, 1.6, 1, 40, 25, 5, 4}},
                                     {{3, {6, 3, 17}}, {21, 6, 2, 0.5, 1, 10, 5, 12.5, 2}},
                                     {{3, {21, 4, 3}}, {3, 2, 0.4, 9, 1, 7, 0, 1, 10}},
                                     {{3, {133, 1, 2}}, {70, 2, 0.5, 2, 1, 90, 9, 20, 50}},
                                     {{3, {2, 3, 3}}, {2, 4, 2, 1, 1, 9, 9, -7, -3}}};
  for (int s = 0; s < COUNT(scanners); s++) {
    Scanner scanner = scanners[s];
    Vec degrees = RandomVec(ANGLES, 200);
    Mat A = NULL;
    for (int a = 0; a < ANGLES; a++) scanner.radians[a] = 200 * Normal(5, -1, a) * M_PI / 180;
    OK(AbpgMatCreateBeam(scanner.image, degrees, &scanner.beam, &A));
    Conform(A, (Formula){ProjectorEntry, &scanner});
    OK(VecDestroy(&degrees));
  }
}

int RunTests(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(EveryDenseKernelConforms), cmocka_unit_test(EveryGridConforms),
      cmocka_unit_test(SparseAndPlainMatricesConform), cmocka_unit_test(ConvolutionsConform),
      cmocka_unit_test(ProjectorsConform)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
