/* The kernel x^T M x / 2 for a user's symmetric positive definite M: H = M, factored once. A
 * large sparse M stays sparse. */
#include "base/random.h"
#include "metric/coupled.h"
#include "operator/vector.h"
#include "operator/wrappers/chain.h"

enum { POWER_STEPS = 12, MOST_DENSE = 2000 };

typedef struct {
  Coupled base;
  Mat own; /* NULL, or M on the solver's entries */
  Operator *op;
  double *in, *out; /* in the layouts of M's columns and rows, which need not be that of x */
} Mahalanobis;

static PetscErrorCode Apply(Coupled *coupled, const double *v, double *out) {
  Mahalanobis *kernel = (Mahalanobis *)coupled;
  const Model *model = coupled->base.model;
  Operator *op = kernel->op;
  double *whole = coupled->factor.whole;
  if (kernel->own) return op->kind->sweep(op, model->channel, &(Sweep){.x = v, .product = out});
  PetscCall(CyclicGather(&coupled->factor, v));
  CopyReals(kernel->in, whole + op->columnLayout->rstart, op->columns);
  PetscCall(op->kind->sweep(op, model->channel, &(Sweep){.x = kernel->in, .product = kernel->out}));
  FillReals(whole, 0, model->op->columnLayout->N);
  CopyReals(whole + op->rowLayout->rstart, kernel->out, op->rows);
  PetscCall(ChannelSum(model->channel, whole, model->op->columnLayout->N));
  CopyReals(out, whole + model->op->columnLayout->rstart, model->columns);
  return PETSC_SUCCESS;
}

static void FillRandomly(const Model *model, int64_t draw, double *v) {
  for (PetscInt j = 0; j < model->columns; j++) {
    v[j] = RandomUniform((RandomStream){0}, draw, model->op->columnLayout->rstart + j) - 0.5;
  }
}

/* <u, Mv> = <Mu, v> for random u and v, up to the rounding of a float32 file. */
static PetscErrorCode CheckSymmetry(Coupled *c) {
  const Model *model = c->base.model;
  const PetscInt n = model->columns;
  FillRandomly(model, 0, c->direction);
  FillRandomly(model, 1, c->move);
  PetscCall(Apply(c, c->direction, c->image));
  PetscCall(Apply(c, c->move, c->trial));
  double sums[2] = {Dot(n, c->move, c->image) - Dot(n, c->direction, c->trial),
                    Dot(n, c->image, c->image) + Dot(n, c->trial, c->trial)};
  PetscCall(ChannelSum(model->channel, sums, 2));
  Require(model->channel->comm, fabs(sums[0]) <= 1e-6 * sqrt(sums[1]),
          "the mahalanobis kernel's matrix is not symmetric, and so not positive definite");
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadDiagonal(Coupled *c) {
  const Cyclic *matrix = &c->factor;
  const Model *model = c->base.model;
  for (PetscInt k = 0; k < matrix->order; k++) {
    const PetscInt i = matrix->localRow[k];
    const PetscInt j = matrix->localColumn[k];
    matrix->whole[k] =
        i >= 0 && j >= 0 ? matrix->entries[(size_t)j * (size_t)matrix->rows + (size_t)i] : 0;
  }
  PetscCall(ChannelSum(model->channel, matrix->whole, matrix->order));
  CopyReals(c->base.h, matrix->whole + model->op->columnLayout->rstart, model->columns);
  return PETSC_SUCCESS;
}

/* A complex x has M on each of its parts. */
static PetscErrorCode CopyMatrix(const Mahalanobis *kernel, Mat *copy) {
  MAT(real);
  MAT(pairs);
  if (kernel->base.base.model->penalty.g->width == 1)
    return MatChain(kernel->base.base.input.matrix, copy);
  PetscCall(OperatorToAij(kernel->op, INFINITY, &real));
  Require(kernel->op->channel.comm, real,
          "the mahalanobis kernel's matrix must lie on the ranks by rows");
  PetscCall(MatCreateMAIJ(real, 2, &pairs));
  return MatConvert(pairs, MATAIJ, MAT_INITIAL_MATRIX, copy);
}

/* M says nothing of the intercept, nor of a constant column. They get the loss's curvature, in the
 * scale that M has beside it. */
static PetscErrorCode Transform(Mahalanobis *kernel, const Point *point) {
  const Metric *metric = &kernel->base.base;
  const Model *model = metric->model;
  MAT(chain);
  MAT(aij);
  VEC(diagonal);
  PetscCall(CopyMatrix(kernel, &chain));
  PetscCall(CoordinatesComposeSquare(&model->coordinates, true, &chain));
  PetscCall(OperatorRelease(&kernel->op));
  PetscCall(OperatorAcquire(chain, &kernel->op));
  const PetscErrorCode code = OperatorToAij(kernel->op, INFINITY, &aij);
  PetscCall(OperatorRelease(&kernel->op));
  PetscCall(code);
  Require(model->channel->comm, aij,
          "the mahalanobis kernel's matrix must lie on the ranks by rows");
  PetscCall(CurvatureMeasure(model, point, metric->curvature));
  PetscCall(MatCreateVecs(aij, NULL, &diagonal));
  PetscCall(MatGetDiagonal(aij, diagonal));
  PetscCall(ReadVec(diagonal, metric->h));
  double sums[2] = {Sum(model->columns, metric->h),
                    Sum(ModelCoefficients(model), metric->curvature->diagonal)};
  PetscCall(ChannelSum(model->channel, sums, 2));
  for (PetscInt j = 0; j < model->columns; j++) {
    const bool unseen = j >= ModelCoefficients(model) ||
                        Nth(model->penalty.lower, j) == Nth(model->penalty.upper, j);
    metric->h[j] = unseen ? metric->curvature->diagonal[j] * sums[0] / sums[1] : 0;
  }
  PetscCall(MatCreateDiagonalAij(model->op->columnLayout, metric->h, &kernel->own));
  PetscCall(MatAXPY(kernel->own, 1, aij, DIFFERENT_NONZERO_PATTERN));
  return OperatorAcquire(kernel->own, &kernel->op);
}

static PetscErrorCode AcquireMatrix(Mahalanobis *kernel, const Point *point) {
  const Model *model = kernel->base.base.model;
  MPI_Comm comm = model->channel->comm;
  const PetscInt n = (PetscInt)ModelAllCoefficients(model) / model->penalty.g->width;
  Require(comm, kernel->base.base.input.matrix,
          "the mahalanobis kernel needs its matrix: -kernel_matrix FILE, or AbpgSetKernelMatrix");
  PetscCall(OperatorAcquire(kernel->base.base.input.matrix, &kernel->op));
  const Operator *op = kernel->op;
  Require(comm, op->rowLayout->N == n && op->columnLayout->N == n,
          "the mahalanobis kernel's matrix is %" PetscInt_FMT " x %" PetscInt_FMT
          ", but x has %" PetscInt_FMT " entries",
          op->rowLayout->N, op->columnLayout->N, n);
  Require(comm, OperatorHasEntries(op),
          "the mahalanobis kernel needs a matrix with stored entries");
  const bool staysSparse = op->sparse && n > MOST_DENSE;
  if (staysSparse || model->op != model->coordinates.given || model->penalty.g->width == 2)
    PetscCall(Transform(kernel, point));
  kernel->base.sparse.exact = kernel->base.sparse.mayBeIndefinite = true;
  if (staysSparse) PetscCall(PreconditionerChoose(&kernel->base.sparse, kernel->own));
  PetscCall(ModelNew(model, kernel->op->columns, &kernel->in));
  return ModelNew(model, kernel->op->rows, &kernel->out);
}

/* Where M is too large for a factor, only its diagonal is checked. */
static PetscErrorCode FactorSparse(Coupled *c) {
  const Model *model = c->base.model;
  double bad = 0;
  PetscCall(MatGetDiagonal(c->sparse.matrix, c->sparse.out));
  PetscCall(ReadVec(c->sparse.out, c->base.h));
  for (PetscInt j = 0; j < model->columns; j++) bad += !(c->base.h[j] > 0);
  PetscCall(ChannelSum(model->channel, &bad, 1));
  if (bad == 0) PetscCall(PreconditionerSetUp(&c->sparse));
  Require(model->channel->comm, c->sparse.ready,
          "the mahalanobis kernel's matrix is not positive definite");
  return PETSC_SUCCESS;
}

static PetscErrorCode SetUp(Metric *metric, const Point *point) {
  Mahalanobis *kernel = (Mahalanobis *)metric;
  Coupled *coupled = &kernel->base;
  PetscInt failedAt = 0;
  PetscCall(AcquireMatrix(kernel, point));
  PetscCall(CoupledSetUp(coupled, false, "the mahalanobis kernel's factor"));
  coupled->apply = Apply;
  coupled->factored = true;
  PetscCall(CheckSymmetry(coupled));
  if (coupled->sparse.matrix) return FactorSparse(coupled);
  PetscCall(CyclicAddOperator(&coupled->factor, kernel->op));
  PetscCall(ReadDiagonal(coupled));
  PetscCall(CyclicFactor(&coupled->factor, &failedAt));
  Require(metric->model->channel->comm, !failedAt,
          "the mahalanobis kernel's matrix is not positive definite: its leading minor of order "
          "%" PetscInt_FMT " is not positive",
          failedAt);
  return PETSC_SUCCESS;
}

/* The largest eigenvalue of M^-1 times f's curvature, by the power method. */
static PetscErrorCode Smoothness(Metric *metric, const Point *point, double *L) {
  Coupled *c = (Coupled *)metric;
  const Model *model = metric->model;
  const PetscInt n = model->columns;
  SCRATCH(pool);
  double *product = NULL;
  PetscCall(ModelScratch(model, &pool, model->rows, &product));
  PetscCall(CurvatureMeasure(model, point, metric->curvature));
  FillRandomly(model, 0, c->image);
  for (int step = 0; step < POWER_STEPS; step++) {
    PetscCall(CoupledInvert(c, c->image, c->direction));
    PetscCall(OperatorGramProduct(model->op, model->channel, metric->curvature->rows, c->direction,
                                  product, c->trial));
    AddScaled(n, c->trial, PenaltySmoothness(&model->penalty), c->direction, c->trial);
    double sums[2] = {Dot(n, c->direction, c->trial), Dot(n, c->direction, c->image)};
    PetscCall(ChannelSum(model->channel, sums, 2));
    *L = sums[0] / sums[1];
    if (!(*L > 0)) break;
    Scale(n, 1 / *L, c->trial, c->image);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Destroy(Metric *metric) {
  PetscCall(OperatorRelease(&((Mahalanobis *)metric)->op));
  PetscCall(MatDestroy(&((Mahalanobis *)metric)->own));
  return CoupledDestroy(metric);
}

const Kernel mahalanobisKernel = {.name = "mahalanobis",
                                  .size = sizeof(Mahalanobis),
                                  .solve = CoupledSolve,
                                  .smoothness = Smoothness,
                                  .setUp = SetUp,
                                  .exactStep = MetricStep,
                                  .destroy = Destroy};
