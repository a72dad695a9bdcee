/* The pinball loss of quantile regression, max(-Q r, (1 - Q) r) (Koenker and Bassett, 1978). */
#include "function/function.h"

static Interval Slopes(Parameters parameters) {
  return (Interval){-parameters.quantile, 1 - parameters.quantile};
}

static Derivatives PinballAt(const Rows *rows, PetscInt i, double v) {
  const Interval slopes = Slopes(rows->parameters);
  const double slope = v > 0 ? slopes.high : slopes.low;
  return (Derivatives){slope * v, slope, 0};
}

static double Conjugate(const Rows *rows, PetscInt i, double u) {
  return 0;
}

static Lack Adapt(FunctionKind *function, Parameters parameters, int width) {
  return isnan(parameters.quantile) ? (Lack){"the share of the data below the fit", "quantile"}
                                    : (Lack){0};
}

const FunctionKind quantileFunction = {.name = "quantile",
                                       .formula = "sum pinball(Ax - b)",
                                       .parameters = "quantile",
                                       .convex = true,
                                       .ofResidual = true,
                                       .nonsmooth = true,
                                       .realOnly = true,
                                       .homogeneity = 1,
                                       .adapt = Adapt,
                                       .at = PinballAt,
                                       .conjugate = Conjugate,
                                       .slopes = Slopes};
