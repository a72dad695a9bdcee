/* What the program writes and shows of the errors and the resolution. */
#include "cli/job.h"

/* These have their own range and units, so -output_type is not for them. */
static PetscErrorCode Save(Job *job, PetscErrorCode (*get)(Abpg, Vec), const char *heading,
                           const char *path) {
  const AbpgSamples ofSolution = job->samples;
  VEC(v);
  if (!path) return PETSC_SUCCESS;
  PetscCall(VecDuplicate(job->x, &v));
  PetscCall(get(job->solver, v));
  job->samples = (AbpgSamples){ABPG_FLOAT64};
  const PetscErrorCode code = CoefficientsSave(job, v, heading, path);
  job->samples = ofSolution;
  return code;
}

PetscErrorCode UncertaintySave(Job *job) {
  const AbpgUncertainty *u = NULL;
  PetscCall(AbpgGetUncertainty(job->solver, &u));
  if (u && u->samples) PetscCall(Save(job, AbpgGetStd, "std", job->std));
  if (u && u->probes) PetscCall(Save(job, AbpgGetResolution, "resolution", job->resolution));
  return u && u->recovered ? Save(job, AbpgGetRecovered, "recovered", job->recovered)
                           : PETSC_SUCCESS;
}

void UncertaintyPrint(const Job *job) {
  const AbpgUncertainty *u = NULL;
  (void)AbpgGetUncertainty(job->solver, &u);
  if (u && u->samples) {
    Say("errors     %s, from %" PetscInt_FMT " samples; each is good to about %.2g%%\n", u->kind,
        u->samples, 100 * u->relativeError);
  }
  if (u && !isnan(u->interceptStd)) Say("           the intercept's is %.6g\n", u->interceptStd);
  if (u && u->probes) {
    Say("resolution %.6g +- %.2g degrees of freedom, from %" PetscInt_FMT " probes\n",
        u->degreesOfFreedom, u->degreesOfFreedomError, u->probes);
  }
}
