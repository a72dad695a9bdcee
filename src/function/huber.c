/* Huber's function: r^2 / 2 up to |r| = delta, and delta (|r| - delta / 2) beyond. */
#include "function/function.h"

static Derivatives HuberAt(const Rows *rows, PetscInt i, double v) {
  const double delta = rows->parameters.delta;
  if (fabs(v) <= delta) return (Derivatives){v * v / 2, v, 1};
  return (Derivatives){delta * (fabs(v) - delta / 2), copysign(delta, v), 0};
}

static double Conjugate(const Rows *rows, PetscInt i, double u) {
  return u * u / 2;
}

static Interval Slopes(Parameters parameters) {
  return (Interval){-parameters.delta, parameters.delta};
}

static Lack Adapt(FunctionKind *function, Parameters parameters, int width) {
  return isnan(parameters.delta) ? (Lack){"the size at which it turns linear", "delta"} : (Lack){0};
}

const FunctionKind huberFunction = {.name = "huber",
                                    .formula = "sum huber(Ax - b)",
                                    .parameters = "delta",
                                    .convex = true,
                                    .ofResidual = true,
                                    .adapt = Adapt,
                                    .at = HuberAt,
                                    .conjugate = Conjugate,
                                    .slopes = Slopes};
