/* The public setters and getters of the errors and the resolution. */
#include "solver/settings.h"

PetscErrorCode AbpgSetSamples(Abpg solver, PetscInt count, PetscInt seed) {
  PetscCall(SettingsSetNumber(solver, "samples", (double)count));
  return SettingsSetNumber(solver, "sample_seed", (double)seed);
}

PetscErrorCode AbpgSetSampleFile(Abpg solver, const char path[]) {
  return PoolCopyTextAll(solver->comm, &solver->pool, path, &solver->posterior.sampleFile);
}

PetscErrorCode AbpgSetSampleMonitor(Abpg solver, AbpgSampleFn *monitor, void *context) {
  solver->posterior.monitor = monitor;
  solver->posterior.monitorContext = context;
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgSetStd(Abpg solver, PetscBool wanted) {
  solver->posterior.std = wanted;
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgSetResolution(Abpg solver, PetscBool wanted) {
  solver->posterior.resolution = wanted;
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgSetPattern(Abpg solver, Vec pattern) {
  return SettingsHoldAside(solver, pattern, &solver->posterior.pattern);
}

PetscErrorCode AbpgSetCells(Abpg solver, Vec coordinates) {
  return SettingsHoldAside(solver, coordinates, &solver->posterior.cells);
}

PetscErrorCode AbpgGetUncertainty(Abpg solver, const AbpgUncertainty **uncertainty) {
  *uncertainty = solver->results.uncertainty.kind ? &solver->results.uncertainty : NULL;
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgGetStd(Abpg solver, Vec std) {
  Require(solver->comm, solver->results.std, "the last solve drew no samples");
  return ResultsGive(solver, solver->results.std, std);
}

PetscErrorCode AbpgGetResolution(Abpg solver, Vec diagonal) {
  Require(solver->comm, solver->results.resolution, "the last solve did not probe the resolution");
  return ResultsGive(solver, solver->results.resolution, diagonal);
}

PetscErrorCode AbpgGetRecovered(Abpg solver, Vec recovered) {
  Require(solver->comm, solver->results.recovered, "the last solve recovered no pattern");
  return ResultsGive(solver, solver->results.recovered, recovered);
}
