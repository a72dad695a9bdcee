/* The public setters and getters of a batch. */
#include "solver/settings.h"

PetscErrorCode AbpgSetBatch(Abpg solver, PetscInt count, const Vec data[]) {
  SCRATCH(pool);
  Vec *held = NULL;
  Require(solver->comm, count >= 0 && (data || !count), "a batch needs its data sets");
  for (PetscInt k = 0; k < count; k++) {
    Require(solver->comm, data[k], "a batch needs its data sets");
    PetscCall(SettingsCheckRanks(solver, data[k]));
  }
  PetscCall(PoolAllocateAll(solver->comm, &pool, (size_t)count, sizeof(Vec), &held));
  for (PetscInt k = 0; k < count; k++) PetscCall(SettingsHoldAside(solver, data[k], &held[k]));
  PetscCall(SettingsDropBatch(solver));
  solver->batch = held;
  solver->batchCount = count;
  solver->batchPool = pool;
  pool = NULL;
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgGetDataSet(Abpg solver, PetscInt index, const AbpgDataSet **set) {
  *set =
      index >= 0 && index < solver->results.dataSetCount ? &solver->results.dataSets[index] : NULL;
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgGetBatchSolution(Abpg solver, PetscInt index, Vec x) {
  const Results *results = &solver->results;
  Require(solver->comm, index >= 0 && index < results->dataSetCount,
          "the last solve had no data set %" PetscInt_FMT, index);
  return ResultsGive(solver, results->batchSolutions + (size_t)index * (size_t)results->columns, x);
}
