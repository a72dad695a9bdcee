#include "metric/fourier.h"

#include "operator/vector.h"

PetscErrorCode FourierModelCreate(const Model *model, const Curvature *curvature, FourierModel *h) {
  const NearGram near = model->op->traits.nearGram;
  double **arrays[] = {&h->scale, &h->scaled, &h->vectors[0], &h->vectors[1]};
  h->model = model;
  for (int k = 0; k < COUNT(arrays); k++) PetscCall(ModelNew(model, model->columns, arrays[k]));
  for (PetscInt j = 0; j < model->columns; j++) h->scale[j] = sqrt(curvature->diagonal[j]);
  return near.create(near.source, &h->gram);
}

PetscErrorCode FourierModelDestroy(FourierModel *h) {
  return OperatorDestroy(&h->gram);
}

/* Sets out = C S d, and gives d's products with the two vectors. */
static PetscErrorCode Convolve(FourierModel *h, const double *d, double *out, double products[2]) {
  products[0] = products[1] = 0;
  FOR_CHUNKS (&h->model->penalty, s) {
    Multiply(s->count, h->scale + s->at, d + s->at, h->scaled + s->at);
    for (int k = 0; k < 2; k++) products[k] += Dot(s->count, h->vectors[k] + s->at, d + s->at);
  }
  return OperatorApply(h->gram, h->model->channel, false,
                       (Sweep){h->scaled, out, .singlePrecision = true});
}

PetscErrorCode FourierModelSweep(FourierModel *h, Ray *ray) {
  double products[2];
  PetscCall(Convolve(h, ray->d, ray->terms[0], products));
  PetscCall(ChannelSum(h->model->channel, products, 2));
  ray->moments[0] = 0;
  FOR_CHUNKS (&h->model->penalty, s) {
    double *out = ray->terms[0] + s->at;
    Multiply(s->count, h->scale + s->at, out, out);
    for (int k = 0; k < 2; k++)
      AddScaled(s->count, out, h->factors[k] * products[k], h->vectors[k] + s->at, out);
    ray->moments[0] += Dot(s->count, ray->d + s->at, out);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode FourierModelLearn(FourierModel *h, const Ray *ray, double t, double *fidelity) {
  const PetscInt n = h->model->columns;
  double curvatures[3] = {[2] = -ray->slope / t}; /* the loss's, that of S C S, and the whole */
  CopyReals(h->vectors[0], ray->terms[0], n);
  PetscCall(Convolve(h, ray->d, h->vectors[1], curvatures));
  Multiply(n, h->scale, h->vectors[1], h->vectors[1]);
  curvatures[1] = Dot(n, h->vectors[1], ray->d);
  PetscCall(ChannelSum(h->model->channel, curvatures, 3));
  *fidelity = curvatures[2] / (fmax(curvatures[2] - curvatures[0], 0) + curvatures[1]);
  const bool positive = curvatures[0] > DBL_MIN && curvatures[1] > DBL_MIN;
  h->factors[0] = positive ? 1 / curvatures[0] : 0;
  h->factors[1] = positive ? -1 / curvatures[1] : 0;
  return PETSC_SUCCESS;
}
