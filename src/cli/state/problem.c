/* From what was read to the solver's problem. */
#include "cli/job.h"

PetscErrorCode StateSystem(const Job *job) {
  PetscCall(AbpgSetOperator(job->solver, job->data.A));
  PetscCall(AbpgSetData(job->solver, job->data.b));
  PetscCall(AbpgSetBatch(job->solver, job->batchCount, job->batch));
  return AbpgSetShape(job->solver, job->data.shape);
}

static PetscErrorCode StateTerm(Abpg solver, const char *name, const TermInputs *term) {
  const Vec *v = term->vectors;
  PetscCall(AbpgSetTermOperator(solver, name, term->matrices[TERM_OPERATOR]));
  PetscCall(AbpgSetTermPrecision(solver, name, term->matrices[TERM_PRECISION]));
  PetscCall(AbpgSetTermWeights(solver, name, v[TERM_WEIGHTS]));
  PetscCall(AbpgSetTermReference(solver, name, v[TERM_REFERENCE]));
  if (v[TERM_GROUPS]) PetscCall(AbpgSetTermGroups(solver, name, v[TERM_GROUPS]));
  return AbpgSetTermData(solver, name, v[TERM_DATA], v[TERM_SIGMA], v[TERM_OFFSET]);
}

PetscErrorCode StateParts(const Job *job, const Parts *parts) {
  Abpg solver = job->solver;
  const Vec *v = parts->vectors;
  PetscCall(AbpgSetWeights(solver, job->weights));
  PetscCall(AbpgSetFolds(solver, v[FOLDS]));
  PetscCall(AbpgSetBackground(solver, v[BACKGROUND]));
  PetscCall(AbpgSetSigma(solver, v[SIGMA]));
  PetscCall(AbpgSetOffset(solver, v[OFFSET]));
  PetscCall(AbpgSetBounds(solver, v[LOWER], v[UPPER]));
  PetscCall(AbpgSetPenaltyFactors(solver, v[FACTORS]));
  PetscCall(AbpgSetGroups(solver, v[GROUPS]));
  PetscCall(AbpgSetReference(solver, v[REFERENCE]));
  PetscCall(AbpgSetPattern(solver, v[PATTERN]));
  PetscCall(AbpgSetCells(solver, v[CELLS]));
  PetscCall(AbpgSetKernelMatrix(solver, parts->kernel));
  PetscCall(AbpgSetMetricMatrix(solver, parts->metric));
  for (int k = 0; k < termCount; k++)
    PetscCall(StateTerm(solver, termOptions[k].weight + 1, &parts->terms[k]));
  /* The accuracy of a scene is that of its visible part, which only the program knows. */
  if (!job->visible.dimensions) PetscCall(AbpgSetTruth(solver, job->data.truth));
  return IsGiven("-x0") ? AbpgSetWarmStart(solver, PETSC_TRUE) : PETSC_SUCCESS;
}
