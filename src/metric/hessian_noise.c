#include "metric/hessian_noise.h"

#include "base/random.h"
#include "operator/vector.h"

enum { POWER_STEPS = 50, LEAST_DEGREE = 32, MOST_DEGREE = 1 << 20 };

/* The first is that of the separable terms, and each other term's place is added to the second. */
enum { OF_ENTRIES = 0x5a00, OF_TERMS = 0x5a01 };

static void DrawOnEntries(const HessianNoise *noise, RandomStream stream, int64_t sample,
                          double *e) {
  const Model *model = noise->solver->hessian->model;
  const PetscInt n = ModelCoefficients(model);
  const bool inOrder = !model->coordinates.reordered && !model->coordinates.partitioned;
  if (inOrder) RandomNormals(stream, sample, model->op->columnLayout->rstart, n, e);
  for (PetscInt j = 0; !inOrder && j < n; j++)
    e[j] = RandomNormal(stream, sample, noise->places[j]);
  FillReals(e + n, 0, model->columns - n);
}

static void DrawOnRows(PetscLayout rows, RandomStream stream, int64_t sample, double *e) {
  const PetscInt *places = LayoutPlaces(rows);
  if (!places) RandomNormals(stream, sample, rows->rstart, rows->n, e);
  for (PetscInt i = 0; places && i < rows->n; i++) e[i] = RandomNormal(stream, sample, places[i]);
}

/* A precision matrix Q has no rows to perturb. With S its columns' sizes and T = S^(-1/2) Q
 * S^(-1/2), its noise is S^(1/2) T^(1/2) e, and a polynomial in T stands for the root. */

/* out = T v. */
static PetscErrorCode ApplyScaled(CoupledTerm *form, const double *v, double *work, double *out) {
  const double *sizes = form->curvature;
  for (PetscInt j = 0; j < form->count; j++) work[j] = sizes[j] > 0 ? v[j] / sqrt(sizes[j]) : 0;
  FillReals(out, 0, form->count);
  PetscCall(CoupledDual(form)->addHessian(form, work, out));
  for (PetscInt j = 0; j < form->count; j++) out[j] = sizes[j] > 0 ? out[j] / sqrt(sizes[j]) : 0;
  return PETSC_SUCCESS;
}

/* The power method comes within a few percent. The bound is rounded, so that all ranks' counts
 * give the same. */
static PetscErrorCode BoundSpectrum(HessianNoise *noise, CoupledTerm *form, double *top) {
  HessianSolver *s = noise->solver;
  double *v = s->solutions[0];
  double squares = 1;
  DrawOnEntries(noise, (RandomStream){0}, 0, v);
  for (int step = 0; step < POWER_STEPS && squares > 0; step++) {
    Scale(form->count, 1 / sqrt(squares), v, v);
    PetscCall(ApplyScaled(form, v, s->images[0], v));
    squares = Dot(form->count, v, v);
    PetscCall(ChannelSum(form->channel, &squares, 1));
  }
  *top = (floor(16 * 1.2 * sqrt(squares)) + 1) / 16;
  return PETSC_SUCCESS;
}

/* The polynomial need only be right down to H's least eigenvalue relative to S, which inverse
 * iteration estimates. At this degree its relative error there is below 1%. */
static PetscErrorCode ChooseDegree(HessianNoise *noise, CoupledTerm *form, double top,
                                   int *degree) {
  HessianSolver *s = noise->solver;
  double *x = s->solutions[0];
  double squares = 0;
  DrawOnEntries(noise, (RandomStream){0}, 1, x);
  for (PetscInt j = 0; j < form->count; j++)
    x[j] = form->curvature[j] > 0 ? x[j] / sqrt(form->curvature[j]) : 0;
  for (int step = 0; step < 2; step++) {
    Multiply(form->count, form->curvature, x, s->residuals[0]);
    PetscCall(HessianSolve(s, 1, 1e-3));
  }
  squares = WeightedSquares(form->count, form->curvature, x);
  PetscCall(ChannelSum(form->channel, &squares, 1));
  const double wanted = 8 * sqrt(top * squares / s->energies[0]);
  for (*degree = LEAST_DEGREE; *degree < wanted && *degree < MOST_DEGREE;) *degree *= 2;
  return PETSC_SUCCESS;
}

/* In Chebyshev's polynomials of u = 2 t / top - 1,
 *   sqrt(t / top) = 2 / pi - (4 / pi) sum (-1)^k T_k(u) / (4 k^2 - 1). */
static PetscErrorCode AddOfForm(const HessianNoise *noise, int index, int64_t sample, double *out) {
  const HessianSolver *s = noise->solver;
  const HessianPart *part = &s->hessian->forms[index];
  CoupledTerm *form = part->term;
  const PetscInt n = form->count;
  const double top = noise->tops[index];
  double *now = s->solutions[0];
  double *before = s->directions[0];
  double *image = s->images[0];
  DrawOnEntries(noise, (RandomStream){noise->seed, OF_TERMS + part->place}, sample, now);
  FillReals(before, 0, n);
  for (int k = 0; k <= noise->degrees[index]; k++) {
    const double factor = (k ? (k % 2 ? 4 : -4) / (4.0 * k * k - 1) : 2) / M_PI;
    for (PetscInt j = 0; j < n; j++) out[j] += factor * sqrt(top * form->curvature[j]) * now[j];
    PetscCall(ApplyScaled(form, now, s->hessian->images[0], image));
    for (PetscInt j = 0; j < n; j++) {
      const double next = (k ? 2 : 1) * (2 * image[j] / top - now[j]) - before[j];
      before[j] = now[j];
      now[j] = next;
    }
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HessianNoiseCreate(HessianSolver *solver, uint64_t seed, HessianNoise *noise) {
  const Hessian *h = solver->hessian;
  *noise = (HessianNoise){solver, seed};
  PetscCall(ModelScratch(h->model, &solver->pool, h->model->columns, &noise->places));
  PetscCall(CoordinatesPlaces(&h->model->coordinates, noise->places));
  for (int k = 0; k < h->formCount; k++) {
    PetscCall(BoundSpectrum(noise, h->forms[k].term, &noise->tops[k]));
    PetscCall(ChooseDegree(noise, h->forms[k].term, noise->tops[k], &noise->degrees[k]));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode HessianNoiseDraw(const HessianNoise *noise, int64_t first, int count) {
  const Hessian *h = noise->solver->hessian;
  const PetscInt n = h->model->columns;
  double *const *out = noise->solver->residuals;
  for (int k = 0; k < count; k++) {
    FillReals(out[k], 0, n);
    if (h->model->penalty.separableCount)
      DrawOnEntries(noise, (RandomStream){noise->seed, OF_ENTRIES}, first + k, out[k]);
    for (PetscInt j = 0; j < n; j++) out[k][j] *= sqrt(h->separable[j]);
    for (int form = 0; form < h->formCount; form++)
      PetscCall(AddOfForm(noise, form, first + k, out[k]));
  }
  for (const HessianPart *part = h->parts; part < h->parts + h->partCount; part++) {
    for (int k = 0; k < count; k++) {
      DrawOnRows(part->c.fit->op->rowLayout, (RandomStream){noise->seed, OF_TERMS + part->place},
                 first + k, h->products[k]);
      SecondDerivativesApply(&part->c, true, h->products[k]);
    }
    PetscCall(HessianAddTransposed(h, part, count, out));
  }
  return PETSC_SUCCESS;
}
