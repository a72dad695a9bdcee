/* Poisson regression with the log link: exp(z) - bz + b log b - b. */
#include "base/simd.h"
#include "function/fit.h"

/* With s = z - log b it is b (exp(s) - 1 - s), which cancels less. */
static Derivatives PoissonAt(const Rows *rows, PetscInt i, double z) {
  const double b = rows->b[i];
  if (b == 0) return (Derivatives){exp(z), exp(z), exp(z)};
  const double s = z - log(b);
  const double growth = expm1(s);
  return (Derivatives){b * (growth - s), b * growth, exp(z)};
}

/* The dual variable is a mean count less b. */
static double Conjugate(const Rows *rows, PetscInt i, double u) {
  const double b = rows->b[i];
  const double mean = b + u;
  if (!(mean >= 0)) return INFINITY;
  if (b == 0 || mean == 0) return mean * Log(mean) - b * Log(b) - u;
  return mean * log1p(u / b) + u * (log(b) - 1);
}

static double LogOfMean(double mean) {
  return mean > 0 ? log(mean) : 0;
}

static PetscErrorCode CheckSigns(const Fit *fit) {
  for (PetscInt i = 0; i < fit->op->rows; i++) {
    RequireHere(fit->b[i] >= 0 || fit->weight[i] == 0,
                "%s: the logpoisson loss needs counts of 0 or more, but entry %" PetscInt_FMT
                " (counting from 1) is %g",
                fit->dataName, LayoutPlace(fit->op->rowLayout, i) + 1, fit->b[i]);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Prepare(Fit *fit) {
  Together(fit->channel->comm, CheckSigns(fit));
  return PETSC_SUCCESS;
}

const FunctionKind logPoissonFunction = {.name = "logpoisson",
                                         .formula = "KL(b, exp(Ax))",
                                         .convex = true,
                                         .realOnly = true,
                                         .at = PoissonAt,
                                         .conjugate = Conjugate,
                                         .constantFit = LogOfMean,
                                         .prepare = Prepare};
