/* A block's function is h(|r|), whose gradient is h'(|r|) r / |r|. A nonsmooth h is replaced by its
 * Moreau envelope at r + smoothing dual, as in the method of multipliers (Rockafellar, 1976). */
#include "function/plain.h"

#include "base/simd.h"

/* Where h is linear, its sharp curvature is this share of slope / v. */
static const double leastShare = 1e-6;

#define FOR_BLOCKS(rows, b) for (Site b = SiteAt(rows, 0, 0); b.to > b.from; b = Next(rows, b))
#define FOR_ENTRIES(b, i) for (PetscInt i = (b).from; i < (b).to; i++)

/* A block of rows. */
typedef struct {
  PetscInt index, from, to;
  double weight, scale;
} Site;

INLINE Site SiteAt(const Rows *rows, PetscInt index, PetscInt from) {
  if (from == rows->count) return (Site){0};
  return (Site){index, from, rows->starts ? rows->starts[index + 1] : from + rows->width,
                rows->weight[from], rows->scale ? rows->scale[from] : 1};
}

INLINE Site Next(const Rows *rows, Site b) {
  return SiteAt(rows, b.index + 1, b.to);
}

/* Where h is taken: at z + tw, and around the dual variable if `smoothed`. */
typedef struct {
  const double *w;
  double t;
  bool smoothed;
  double stiffness; /* 1 / smoothing */
  Interval slopes;
} Place;

INLINE Interval SlopesOf(const Rows *rows) {
  return rows->function->slopes ? rows->function->slopes(rows->parameters)
                                : (Interval){-INFINITY, INFINITY};
}

INLINE Place OwnPlace(const Rows *rows) {
  return (Place){NULL, 0, rows->function->nonsmooth, 1 / rows->smoothing, SlopesOf(rows)};
}

INLINE double Component(const Rows *rows, Site b, Place place, PetscInt i) {
  const double r = rows->function->ofResidual ? rows->z[i] - rows->b[i] : rows->z[i];
  return (place.w ? r + place.t * place.w[i] : r) * b.scale +
         (place.smoothed ? rows->smoothing * rows->dual[i] : 0);
}

INLINE double Argument(const Rows *rows, Site b, Place place) {
  double squares = 0;
  if (b.to - b.from == 1) return Component(rows, b, place, b.from);
  FOR_ENTRIES (b, i) squares += PetscSqr(Component(rows, b, place, i));
  return sqrt(squares);
}

/* The envelope is h(y) + smoothing u^2 / 2, at y = prox(v) = v - smoothing u. Where h is linear on
 * either side of 0, h(y) = uy. */
INLINE Derivatives Differentiate(const Rows *rows, Site b, Place place, double v) {
  const FunctionKind *h = rows->function;
  if (!place.smoothed) return h->at(rows, b.from, v);
  const double free = v * place.stiffness;
  const double u = h->prox ? free - h->prox(rows, b.from, v) * place.stiffness
                           : Clip(free, place.slopes.low, place.slopes.high);
  const double y = v - rows->smoothing * u;
  const Derivatives own = h->prox ? h->at(rows, b.from, y) : (Derivatives){u * y};
  return (Derivatives){own.value + rows->smoothing * u * u / 2, u,
                       u == free ? place.stiffness : 1 / (rows->smoothing + 1 / own.curvature)};
}

/* The gradient's i-th component, in r and over the weight. */
INLINE double Share(const Rows *rows, Site b, Place place, PetscInt i, double v, double slope) {
  if (b.to - b.from == 1) return slope;
  return v > 0 ? slope / v * Component(rows, b, place, i) : 0;
}

static double Value(const Rows *rows) {
  double sum = 0;
  FOR_BLOCKS (rows, b) {
    if (b.weight > 0)
      sum += b.weight * rows->function->at(rows, b.from, Argument(rows, b, (Place){0})).value;
  }
  return sum;
}

static void Slope(const Rows *rows, double *u) {
  const Place place = OwnPlace(rows);
  FOR_BLOCKS (rows, b) {
    const double v = Argument(rows, b, place);
    const double slope = b.weight > 0 ? Differentiate(rows, b, place, v).slope : 0;
    FOR_ENTRIES (b, i) u[i] = b.weight * b.scale * Share(rows, b, place, i, v, slope);
  }
}

/* slope / v is the weight of iteratively reweighted least squares, and a block's curvature across
 * r. It stands in where h is flatter than that. */
static void Curvature(const Rows *rows, double meanLoss, double *h) {
  const Place place = OwnPlace(rows);
  FOR_BLOCKS (rows, b) {
    const double v = Argument(rows, b, place);
    const Derivatives d = b.weight > 0 ? Differentiate(rows, b, place, v) : (Derivatives){0};
    const double secant = rows->function->ofResidual && v != 0 ? fabs(d.slope / v) : 0;
    const double own = Larger(d.curvature, (rows->sharp ? leastShare : 1) * secant);
    FOR_ENTRIES (b, i) h[i] = b.weight * b.scale * b.scale * own;
  }
}

/* The value, and the derivative along w. */
INLINE Derivatives Follow(const Rows *rows, Site b, Place place) {
  const double v = Argument(rows, b, place);
  const Derivatives d = Differentiate(rows, b, place, v);
  double slope = 0;
  FOR_ENTRIES (b, i) slope += Share(rows, b, place, i, v, d.slope) * place.w[i];
  return (Derivatives){d.value, b.scale * slope, fabs(d.value) + fabs(d.slope * v)};
}

static void Along(const Rows *rows, const double *w, double t, Remainder *remainder) {
  Place from = OwnPlace(rows);
  from.w = w;
  Place to = from;
  to.t = t;
  Remainder sum = {0};
  FOR_BLOCKS (rows, b) {
    if (b.weight == 0) continue;
    const Derivatives here = Follow(rows, b, from);
    const Derivatives there = Follow(rows, b, to);
    const double direct = there.value - here.value - t * here.slope;
    const double trapezoid = t * (there.slope - here.slope) / 2;
    /* Where the values cancel, the trapezoid rule is the more accurate. Follow gave their size. */
    const bool cancels = fabs(direct - trapezoid) <= 1e-14 * here.curvature;
    sum.smooth += b.weight * (cancels ? trapezoid : direct);
    sum.smoothSlope += b.weight * (there.slope - here.slope);
  }
  remainder->smooth += sum.smooth;
  remainder->smoothSlope += sum.smoothSlope;
}

/* The conjugate's argument. */
INLINE double DualArgument(Site b, const double *u) {
  double squares = 0;
  if (b.to - b.from == 1) return u[b.from] / (b.weight * b.scale);
  FOR_ENTRIES (b, i) squares += u[i] * u[i];
  return sqrt(squares) / (b.weight * b.scale);
}

static double DualGap(const Rows *rows, const double *u) {
  const FunctionKind *h = rows->function;
  const Interval range = SlopesOf(rows);
  double sum = 0;
  FOR_BLOCKS (rows, b) {
    if (b.weight == 0) continue;
    const double exact = DualArgument(b, u);
    const double s = Clip(exact, range.low, range.high);
    if (!(fabs(s - exact) <= 8 * DBL_EPSILON * fabs(s))) return INFINITY;
    sum += b.weight * (h->at(rows, b.from, Argument(rows, b, (Place){0})).value +
                       h->conjugate(rows, b.from, s));
    FOR_ENTRIES (b, i) sum -= u[i] * Component(rows, b, (Place){0}, i) / b.scale;
  }
  return sum;
}

void PlainFill(FunctionKind *function) {
  if (!function->value) function->value = Value;
  if (!function->slope) function->slope = Slope;
  if (!function->curvature) function->curvature = Curvature;
  if (!function->along && !function->expand) function->along = Along;
  if (!function->dualGap && function->conjugate) function->dualGap = DualGap;
  if (!function->constantFit && function->ofResidual) function->constantFit = MeanItself;
}

double RowsDualExcess(const Rows *rows, const double *u) {
  double most = 1;
  if (!rows->function->slopes) return 0;
  const Interval range = rows->function->slopes(rows->parameters);
  FOR_BLOCKS (rows, b) {
    const double s = b.weight > 0 ? DualArgument(b, u) : 0;
    most = Larger(s / (s > 0 ? range.high : range.low), most);
  }
  return 1 - 1 / most;
}

/* u is a subgradient at y, so the Fenchel gap at r is h(r) - h(y) - <u, r - y>, where
 * r - y = smoothing (u - q). */
EnvelopeSums RowsEnvelope(const Rows *rows, double *dual) {
  const FunctionKind *h = rows->function;
  const Place place = OwnPlace(rows);
  EnvelopeSums sums = {0, 0};
  FOR_BLOCKS (rows, b) {
    if (b.weight == 0) continue;
    const double v = Argument(rows, b, place);
    const Derivatives d = Differentiate(rows, b, place, v);
    const double slope = d.slope;
    double mismatch = h->at(rows, b.from, Argument(rows, b, (Place){0})).value -
                      (d.value - rows->smoothing * slope * slope / 2);
    FOR_ENTRIES (b, i) {
      const double u = Share(rows, b, place, i, v, slope);
      mismatch -= u * rows->smoothing * (u - rows->dual[i]);
      sums.ascent += b.weight * rows->smoothing * PetscSqr(u - rows->dual[i]) / 2;
      if (dual) dual[i] = u;
    }
    sums.mismatch += b.weight * mismatch;
  }
  return sums;
}
