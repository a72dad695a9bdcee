/* A term h(Kx) along the iteration. Kx is computed afresh with each gradient, and one product gives
 * all the trials of a ray. */
#include "objective/mapped.h"

#include "operator/spectrum.h"
#include "operator/vector.h"
#include "operator/wrappers/chain.h"

enum { PIECE = 256, LANCZOS_STEPS = 20 };

/* The gradients for which a diagonal is kept, unless it is constant. */
enum { LIFE = 8 };

/* Without a factor, weights that differ so much would slow the conjugate gradients. */
static const double unfactoredFlatShare = 0.1;

static PetscErrorCode Apply(const Mapped *m, Sweep sweep) {
  return OperatorApply(m->fit.op, m->base.channel, m->base.isData, sweep);
}

/* image = the diagonal of K^T diag(rows) K. */
static PetscErrorCode FindDiagonal(const Mapped *m, const double *rows) {
  Sweep sweep = TransposedSweep(rows, m->image);
  sweep.squared = true;
  PetscCall(Apply(m, sweep));
  return OperatorClearColumnNoise(m->fit.op, m->base.channel, m->image);
}

static PetscErrorCode UpdateCurvature(Mapped *m) {
  CoupledTerm *base = &m->base;
  const double weight = base->base.weight;
  if (base->remeasures || (!base->quadratic && ++m->age >= LIFE)) {
    PetscCall(FitCurvature(&m->fit, m->z, false, m->u));
    PetscCall(FindDiagonal(m, m->u));
    Scale(m->fit.op->columns, weight, m->image, base->curvature);
    base->remeasures = false;
    m->age = 0;
  } else if (weight != m->measuredWeight) {
    Scale(m->fit.op->columns, weight / m->measuredWeight, base->curvature, base->curvature);
  }
  m->measuredWeight = weight;
  return PETSC_SUCCESS;
}

static void MapSlopes(void *context, PetscInt first, PetscInt count, double *const u[]) {
  const Mapped *m = context;
  double *z = m->z + first;
  if (m->fit.background) AddScaled(count, z, 1, m->fit.background + first, z);
  const Rows rows = FitRows(&m->fit, z, first, count);
  m->function.slope(&rows, u[0]);
}

/* A fused sweep might cut a block in two. */
static PetscErrorCode Differentiate(CoupledTerm *coupled, const double *x, double *value,
                                    double *gradient) {
  Mapped *m = (Mapped *)coupled;
  const Rows rows = FitAllRows(&m->fit, m->z);
  if (m->fit.width == 1 && !m->fit.starts) {
    PetscCall(Apply(m, (Sweep){x, m->z, 1, MapSlopes, m, {m->image}}));
  } else {
    PetscCall(Apply(m, (Sweep){x, m->z}));
    MapSlopes(m, 0, rows.count, &m->u);
    PetscCall(Apply(m, TransposedSweep(m->u, m->image)));
  }
  AddScaled(m->fit.op->columns, gradient, coupled->base.weight, m->image, gradient);
  *value += coupled->base.weight * (m->function.value(&rows) + m->fit.constant);
  return UpdateCurvature(m);
}

static PetscErrorCode Aim(CoupledTerm *coupled, const double *d) {
  Mapped *m = (Mapped *)coupled;
  double terms[MOST_OUTPUTS][PIECE];
  PetscCall(Apply(m, (Sweep){d, m->w}));
  FillReals(m->moments, 0, MOST_OUTPUTS);
  for (PetscInt first = 0; m->function.degree && first < m->fit.op->rows; first += PIECE) {
    const Rows rows =
        FitRows(&m->fit, m->z + first, first, PetscMin(PIECE, m->fit.op->rows - first));
    m->function.expand(&rows, m->w + first, (double *[]){terms[0], terms[1], terms[2]});
    for (int k = 0; k < m->function.degree; k++)
      m->moments[k] += Dot(rows.count, terms[k], m->w + first);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Along(CoupledTerm *coupled, double t, Remainder *sum) {
  const Mapped *m = (Mapped *)coupled;
  const Remainder own = FitAlong(&m->fit, m->z, m->w, m->moments, t);
  sum->smooth += coupled->base.weight * own.smooth;
  sum->smoothSlope += coupled->base.weight * own.smoothSlope;
  return PETSC_SUCCESS;
}

static PetscErrorCode Bound(CoupledTerm *coupled) {
  Mapped *m = (Mapped *)coupled;
  Channel *channel = coupled->isData ? coupled->channel : &m->fit.op->channel;
  PetscCall(FitCurvature(&m->fit, m->z, false, m->u));
  PetscCall(TopEigenpair(m->fit.op, channel, m->u, NULL, LANCZOS_STEPS, &coupled->lipschitz, NULL));
  coupled->lipschitz *= coupled->base.weight;
  return PETSC_SUCCESS;
}

static PetscErrorCode Destroy(CoupledTerm *coupled) {
  PetscCall(SparseGramDestroy(&((Mapped *)coupled)->gram));
  PetscCall(OperatorRelease(&((Mapped *)coupled)->fit.op));
  return MatDestroy(&((Mapped *)coupled)->K);
}

/* The dual point. Its u and C are kept without the term's weight. */

static PetscErrorCode Linearise(CoupledTerm *coupled, double multiple, double *diagonal,
                                double *slopeSquares) {
  Mapped *m = (Mapped *)coupled;
  double squares = 0;
  PetscCall(FitLinearise(&m->fit, m->z,
                         coupled->sparse || coupled->isData ? flatShare : unfactoredFlatShare, m->u,
                         m->c, &squares));
  Scale(m->fit.op->rows, multiple, m->c, m->c);
  PetscCall(FindDiagonal(m, m->c));
  AddScaled(m->fit.op->columns, diagonal, coupled->base.weight, m->image, diagonal);
  *slopeSquares += coupled->base.weight * squares;
  return PETSC_SUCCESS;
}

static void MapChange(void *context, PetscInt first, PetscInt count, double *const u[]) {
  const Mapped *m = context;
  Multiply(count, m->c + first, m->w + first, u[0]);
}

static PetscErrorCode AddHessian(CoupledTerm *coupled, const double *delta, double *out) {
  Mapped *m = (Mapped *)coupled;
  PetscCall(Apply(m, (Sweep){delta, m->w, 1, MapChange, m, {m->image}}));
  AddScaled(m->fit.op->columns, out, coupled->base.weight, m->image, out);
  return PETSC_SUCCESS;
}

static PetscErrorCode Assemble(CoupledTerm *coupled, bool linearised, Mat *hessian) {
  Mapped *m = (Mapped *)coupled;
  *hessian = m->gram.product;
  if (*hessian && coupled->quadratic) return PETSC_SUCCESS;
  if (coupled->sparse && !m->gram.A)
    PetscCall(OperatorToAij(m->fit.op, AssemblyLimit(m->fit.op), &m->gram.A));
  coupled->sparse = m->gram.A;
  if (!coupled->sparse) return PETSC_SUCCESS;
  if (!linearised) PetscCall(FitCurvature(&m->fit, m->z, false, m->u));
  PetscCall(SparseGramWeigh(&m->gram, linearised ? m->c : m->u));
  *hessian = m->gram.product;
  return coupled->quadratic ? SparseGramFreeze(&m->gram) : PETSC_SUCCESS;
}

/* w becomes the moved slopes. */
static double Excess(CoupledTerm *coupled) {
  const Mapped *m = (Mapped *)coupled;
  const Rows rows = FitAllRows(&m->fit, m->z);
  for (PetscInt i = 0; i < rows.count; i++) m->w[i] = m->u[i] + m->c[i] * m->w[i];
  return RowsDualExcess(&rows, m->w);
}

static double Gap(CoupledTerm *coupled, double c) {
  const Mapped *m = (Mapped *)coupled;
  const Rows rows = FitAllRows(&m->fit, m->z);
  Scale(rows.count, 1 - c, m->w, m->w);
  return coupled->base.weight * m->function.dualGap(&rows, m->w);
}

static const DualKind dual = {Linearise, AddHessian, Assemble, Excess, Gap};

static const CoupledKind onOperator = {Differentiate, Aim, Along, .destroy = Destroy, Bound, &dual};

const TermKind mappedTerm = {"mapped", .size = sizeof(Mapped), .coupled = &onOperator};
