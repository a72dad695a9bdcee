/* How far a point is from optimal, by measures that do not depend on the method or its metric. All
 * calls are collective. */
#pragma once

#include "certificate/refinement.h"

enum { PIGGYBACK_SUMS = 640 };

/* Values that travel in the certificate's own reduction, which saves the solver one. */
typedef struct {
  double request; /* reduced by maximum */
  int count;
  double sums[PIGGYBACK_SUMS]; /* by sum */
} Piggyback;

typedef struct {
  const Model *model;
  Curvature *curvature; /* measured here if a residual needs it */
  bool hasGap;
  bool hasOwnGap;    /* one from the point alone, or an estimate of one */
  bool defersOwnGap; /* the caller knows that it is open, and the objective stands for it */
  const Refinement *refinement; /* or NULL */
  SparseHessian priors;         /* which that may use */
  Budget budget;                /* of its next proof */
  double *projected;            /* a value a column, where the gap needs a projection */
  double lowerBound;            /* on the optimum, from the projections and offers so far */
  /* What stands for the loss of a model that explains nothing. With a user's own terms it is the
   * objective at the start, or less if the curvature near x says so. */
  double dataScale;
  double *start; /* NULL without such terms */
  double objective, misfit;
  double scale;    /* what tolerances are relative to: the objective, unless that is about 0 */
  double gap;      /* at least objective - optimum; NaN where the model has none */
  double estimate; /* of the gap that CertificateProve would give */
  double ownGap;   /* that estimate from the point alone */
  double residual; /* NaN unless it was asked for */
  double stepGain; /* of the proximal gradient step that the residual measures */
  EnvelopeSums envelopes;
  double rounding;   /* how far that of Ax may move the loss, as of the last CertificateExamine */
  bool missesColumn; /* likewise: a column that was taken for a constant might matter */
} Certificate;

PetscErrorCode CertificateCreate(const Model *model, Curvature *curvature,
                                 Certificate *certificate);

PetscErrorCode CertificateDestroy(Certificate *certificate);

/* Not collective. What this rank takes for a while to reach a verdict. */
double CertificateBytes(const Certificate *certificate);

/* Not collective. Once the start is chosen, and the model has its scale. */
void CertificateBegin(Certificate *certificate, const Point *start);

/* After the curvature is measured at the point. */
PetscErrorCode CertificateRescale(Certificate *certificate, const Point *point);

/* Does the projection or the refinement's work, if there is one, for the assessments that follow.
 */
PetscErrorCode CertificateProve(Certificate *certificate, Point *point);

/* What the refinement's gap is likely to be, or NaN. It takes no product. */
PetscErrorCode CertificateForecast(Certificate *certificate, const Point *point, double *gap);

/* Not collective. A lower bound on the optimum, the same on all ranks. */
void CertificateOffer(Certificate *certificate, double bound);

PetscErrorCode CertificateAssess(Certificate *certificate, const Point *point, bool residual,
                                 Piggyback *piggyback);

/* Measures what limits the proof that an assessment gives. */
PetscErrorCode CertificateExamine(Certificate *certificate, const Point *point);
