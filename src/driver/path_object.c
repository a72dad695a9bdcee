/* The public setters and getters of a path. */
#include "solver/settings.h"

static PetscErrorCode FindTerm(Abpg solver, const char *name, Series *series) {
  TermStatement *term = NULL;
  PetscCall(SettingsFindTerm(solver, name, &term));
  series->term = (int)(term - solver->problem.terms);
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgSetPath(Abpg solver, const char penalty[], PetscInt count,
                           const PetscReal weights[]) {
  Series series = {0};
  Require(solver->comm, weights || !count, "a path needs its weights");
  if (count) PetscCall(FindTerm(solver, penalty, &series));
  PetscCall(SeriesOfList(solver->comm, "AbpgSetPath", count, weights, &series));
  return SettingsSetSeries(solver, &series);
}

PetscErrorCode AbpgSetAutomaticPath(Abpg solver, const char penalty[], PetscReal ratio,
                                    PetscInt count) {
  Series series = {0};
  PetscCall(FindTerm(solver, penalty, &series));
  PetscCall(SeriesAutomatic(solver->comm, penalty, ratio, (double)count, &series));
  return SettingsSetSeries(solver, &series);
}

PetscErrorCode AbpgSetNoiseLevel(Abpg solver, PetscReal level) {
  Require(solver->comm, level >= 0, "a noise level must be 0 or more, not %g", level);
  solver->path.noiseLevel = level;
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgSetChi2(Abpg solver, PetscReal chi2) {
  return SettingsSetNumber(solver, "chi2", chi2);
}

PetscErrorCode AbpgSetCrossValidation(Abpg solver, PetscInt folds, PetscInt seed) {
  PetscCall(SettingsSetNumber(solver, "cv", (double)folds));
  return SettingsSetNumber(solver, "cv_seed", (double)seed);
}

PetscErrorCode AbpgSetFolds(Abpg solver, Vec folds) {
  return SettingsHoldVec(solver, folds, &solver->path.folds);
}

PetscErrorCode AbpgSetHoldout(Abpg solver, PetscReal share, PetscInt seed) {
  PetscCall(SettingsSetNumber(solver, "holdout", share));
  return SettingsSetNumber(solver, "cv_seed", (double)seed);
}

PetscErrorCode AbpgSetChoice(Abpg solver, const char rule[]) {
  return AbpgSetOption(solver, "choose", rule);
}

PetscErrorCode AbpgSetKeepSolutions(Abpg solver, PetscBool keep) {
  solver->path.keepsSolutions = keep;
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgGetPathPoint(Abpg solver, PetscInt index, const AbpgPathPoint **point) {
  *point = index >= 0 && index < solver->results.solved ? &solver->results.points[index] : NULL;
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgGetPathSolution(Abpg solver, PetscInt index, Vec x) {
  const Results *results = &solver->results;
  Require(solver->comm, results->solutions, "AbpgSetKeepSolutions must come before the solve");
  Require(solver->comm, x && index >= 0 && index < results->solved,
          "the path has no solution %" PetscInt_FMT ", or there is no Vec for it", index);
  return ResultsGive(solver, results->solutions + (size_t)index * (size_t)results->columns, x);
}
