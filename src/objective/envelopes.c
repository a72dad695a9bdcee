#include "objective/envelopes.h"

int EnvelopesList(const Model *model, const Point *point, Envelope list[MOST_TERMS + 1]) {
  int count = 0;
  if (model->fit.dual) list[count++] = (Envelope){(Fit *)&model->fit, point->z, 1};
  for (int k = 0; k < model->penalty.coupledCount; k++) {
    CoupledTerm *term = model->penalty.coupled[k];
    if (term->fit && term->fit->dual)
      list[count++] = (Envelope){term->fit, term->z, term->base.weight, term};
  }
  return count;
}

EnvelopeSums EnvelopesMeasure(const Model *model, const Point *point) {
  Envelope list[MOST_TERMS + 1];
  EnvelopeSums sums = {0, 0};
  for (int k = EnvelopesList(model, point, list) - 1; k >= 0; k--) {
    const Rows rows = FitAllRows(list[k].fit, list[k].z);
    const EnvelopeSums own = RowsEnvelope(&rows, NULL);
    sums.mismatch += list[k].weight * own.mismatch;
    sums.ascent += list[k].weight * own.ascent;
  }
  return sums;
}
