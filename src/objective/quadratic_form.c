/* A Gaussian prior by its precision matrix: weight v^T Q v / 2, with v = x - reference. Q is only
 * multiplied. As a dual point the term takes Q (v + delta), whose Fenchel gap is delta^T Q delta
 * / 2. */
#include "base/random.h"
#include "objective/mapped.h"
#include "operator/spectrum.h"
#include "operator/vector.h"
#include "operator/wrappers/chain.h"

enum { CHECK_STEPS = 300 };

/* Of a direction's square in the diagonal's metric: the rounding of a float32 file. */
static const double rounding = 1e-7;

typedef struct {
  CoupledTerm base;
  Mat Q, aij; /* the second once it is asked for */
  Operator *op;
  Label option;
  double *reference, *v, *z, *w; /* z = Qv, and w = Qd */
  double *sizes;                 /* of Q's columns, which stand in for its diagonal */
  double cross, squares;         /* this rank's shares of <d, z> and <d, w> */
} Form;

static PetscErrorCode Apply(Form *f, const double *d) {
  const PetscInt n = f->op->columns;
  PetscCall(OperatorApply(f->op, f->base.channel, false, (Sweep){d, f->w}));
  f->cross = Dot(n, d, f->z);
  f->squares = Dot(n, d, f->w);
  return PETSC_SUCCESS;
}

/* Gives <d, Qd>, unless that is negative. */
static PetscErrorCode Check(Form *f, const double *d, const double *image, double *squares) {
  double sums[2] = {Dot(f->op->columns, d, image), WeightedSquares(f->op->columns, f->sizes, d)};
  PetscCall(ChannelSum(f->base.channel, sums, 2));
  Require(f->base.channel->comm, !(sums[0] < -rounding * sums[1]),
          "%s has a negative direction, so it is no precision matrix", f->option.text);
  *squares = sums[0];
  return PETSC_SUCCESS;
}

static PetscErrorCode Differentiate(CoupledTerm *coupled, const double *x, double *value,
                                    double *gradient) {
  Form *f = (Form *)coupled;
  const PetscInt n = f->op->columns;
  const double weight = coupled->base.weight;
  AddScaled(n, x, -1, f->reference, f->v);
  PetscCall(OperatorApply(f->op, coupled->channel, false, (Sweep){f->v, f->z}));
  PetscCall(Check(f, f->v, f->z, &(double){0}));
  AddScaled(n, gradient, weight, f->z, gradient);
  Scale(n, weight, f->sizes, coupled->curvature);
  *value += weight * Dot(n, f->v, f->z) / 2;
  return PETSC_SUCCESS;
}

static PetscErrorCode Aim(CoupledTerm *coupled, const double *d) {
  Form *f = (Form *)coupled;
  PetscCall(Apply(f, d));
  return Check(f, d, f->w, &(double){0});
}

static PetscErrorCode Along(CoupledTerm *coupled, double t, Remainder *sum) {
  const double slope = t * coupled->base.weight * ((Form *)coupled)->squares;
  sum->smooth += t * slope / 2;
  sum->smoothSlope += slope;
  return PETSC_SUCCESS;
}

static PetscErrorCode Bound(CoupledTerm *coupled) {
  Form *f = (Form *)coupled;
  double squares = 0;
  FillReals(f->w, 1, f->op->rows);
  PetscCall(TopEigenpair(f->op, &f->op->channel, f->w, NULL, 20, &squares, NULL));
  coupled->lipschitz = coupled->base.weight * sqrt(squares);
  return PETSC_SUCCESS;
}

static PetscErrorCode Destroy(CoupledTerm *coupled) {
  PetscCall(OperatorRelease(&((Form *)coupled)->op));
  PetscCall(MatDestroy(&((Form *)coupled)->aij));
  return MatDestroy(&((Form *)coupled)->Q);
}

static PetscErrorCode Linearise(CoupledTerm *coupled, double multiple, double *diagonal,
                                double *slopeSquares) {
  const Form *f = (Form *)coupled;
  AddScaled(f->op->columns, diagonal, 1, coupled->curvature, diagonal);
  *slopeSquares += WeightedSquares(f->op->columns, coupled->curvature, f->v);
  return PETSC_SUCCESS;
}

static PetscErrorCode AddHessian(CoupledTerm *coupled, const double *delta, double *out) {
  Form *f = (Form *)coupled;
  PetscCall(Apply(f, delta));
  AddScaled(f->op->columns, out, coupled->base.weight, f->w, out);
  return PETSC_SUCCESS;
}

static PetscErrorCode Assemble(CoupledTerm *coupled, bool linearised, Mat *hessian) {
  Form *f = (Form *)coupled;
  if (coupled->sparse && !f->aij)
    PetscCall(OperatorToAij(f->op, 50 * AssemblyLimit(f->op), &f->aij));
  coupled->sparse = f->aij;
  *hessian = f->aij;
  return PETSC_SUCCESS;
}

static double Excess(CoupledTerm *coupled) {
  return 0;
}

/* The form at c v - (1 - c) delta. */
static double Gap(CoupledTerm *coupled, double c) {
  const Form *f = (Form *)coupled;
  return c * c * coupled->value +
         coupled->base.weight * (1 - c) * ((1 - c) * f->squares / 2 - c * f->cross);
}

static const DualKind dual = {Linearise, AddHessian, Assemble, Excess, Gap};

static const CoupledKind form = {Differentiate, Aim, Along, .destroy = Destroy, Bound, &dual};

static const TermKind formTerm = {"form", .size = sizeof(Form), .coupled = &form};

/* Qv = Q^T v for a random v, in each row's own scale. Leaves that product in z. */
static PetscErrorCode CheckSymmetry(Form *f) {
  const PetscInt n = f->op->columns;
  double asymmetric = 0;
  for (PetscInt j = 0; j < n; j++)
    f->v[j] = RandomUniform((RandomStream){0}, 0, f->op->columnLayout->rstart + j) - 0.5;
  Sweep sweep = TransposedSweep(f->v, f->w);
  sweep.x = f->v;
  sweep.product = f->z;
  PetscCall(OperatorApply(f->op, f->base.channel, false, sweep));
  for (PetscInt j = 0; j < n; j++)
    asymmetric += !(fabs(f->z[j] - f->w[j]) <= 10 * rounding * f->sizes[j]);
  PetscCall(ChannelSum(f->base.channel, &asymmetric, 1));
  Require(f->base.channel->comm, asymmetric == 0, "%s is not symmetric", f->option.text);
  return PETSC_SUCCESS;
}

/* Conjugate gradients on Qv = z meet a negative direction before they converge. One that they miss
 * in so many steps shows when the solver follows it. */
static PetscErrorCode CheckDirections(Form *f) {
  const PetscInt n = f->op->columns;
  double *residual = f->z;
  double *direction = f->v;
  double first = 0;
  double earlier = INFINITY;
  for (int step = 0; step < CHECK_STEPS; step++) {
    double squares = 0;
    double curvature = 0;
    for (PetscInt j = 0; j < n; j++) f->w[j] = f->sizes[j] > 0 ? residual[j] / f->sizes[j] : 0;
    squares = Dot(n, f->w, residual);
    PetscCall(ChannelSum(f->base.channel, &squares, 1));
    if (!step) first = squares;
    if (!(squares > 1e-24 * first)) break;
    AddScaled(n, f->w, squares / earlier, direction, direction);
    earlier = squares;
    PetscCall(Apply(f, direction));
    PetscCall(Check(f, direction, f->w, &curvature));
    if (!(curvature > 0)) break;
    AddScaled(n, residual, -squares / curvature, f->w, residual);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode QuadraticFormCreate(const Setting *setting, const TermStatement *statement,
                                   Term **made) {
  Model *model = setting->model;
  const PetscInt n = model->columns;
  PetscInt rows = 0;
  PetscCall(
      PenaltyAdd(&model->penalty, (Term){&formTerm, statement->weight}, &setting->input, made));
  Form *f = (Form *)*made;
  f->base.quadratic = true;
  f->option = TermLabel(statement, "precision");
  PetscCall(AdaptMatrix(model, f->option.text, statement->precision, &f->Q));
  PetscCall(MatGetSize(f->Q, &rows, NULL));
  Require(model->channel->comm, rows == setting->input.layout->N,
          "%s must be square, and real for a real x", f->option.text);
  PetscCall(CoordinatesComposeSquare(&model->coordinates, false, &f->Q));
  PetscCall(OperatorAcquire(f->Q, &f->op));
  f->base.sparse = true;
  f->base.entries = f->op->entries;
  double **arrays[] = {&f->reference, &f->v, &f->z, &f->w, &f->sizes};
  for (int k = 0; k < COUNT(arrays); k++) PetscCall(ModelNew(model, n, arrays[k]));
  PetscCall(ReadReference(setting, statement, f->reference));
  if (setting->origin) AddScaled(n, f->reference, -1, setting->origin, f->reference);
  FillReals(f->w, 1, n);
  PetscCall(OperatorColumnSquares(f->op, &f->op->channel, f->w, f->sizes));
  for (PetscInt j = 0; j < n; j++) f->sizes[j] = sqrt(f->sizes[j]);
  PetscCall(CheckSymmetry(f));
  return CheckDirections(f);
}
