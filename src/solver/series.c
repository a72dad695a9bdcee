#include "solver/series.h"

#include "base/fault.h"

/* Those of glmnet for a wide table. */
static const double defaultRatio = 0.01;
static const double defaultCount = 100;

static int Falling(const void *a, const void *b) {
  const double difference = *(const double *)b - *(const double *)a;
  return (difference > 0) - (difference < 0);
}

PetscErrorCode SeriesOfList(MPI_Comm comm, const char *label, PetscInt count, const double *weights,
                            Series *series) {
  Require(comm, count >= 0 && count <= MOST_WEIGHTS, "%s: a path has at most %d weights", label,
          MOST_WEIGHTS);
  for (PetscInt k = 0; k < count; k++) {
    Require(comm, weights[k] > 0 && isfinite(weights[k]),
            "%s: the weights of a series must be more than 0; a decimal mark is a point, as in 0.5",
            label);
    series->weights[k] = weights[k];
  }
  series->count = (int)count;
  qsort(series->weights, (size_t)count, sizeof *weights, Falling);
  return PETSC_SUCCESS;
}

static bool IsCount(double count) {
  return count == floor(count) && count >= 2 && count <= MOST_WEIGHTS;
}

/* The bits of pow depend on the processor. */
static PetscErrorCode Spread(MPI_Comm comm, const char *label, double from, double to, int count,
                             Series *series) {
  double weights[MOST_WEIGHTS];
  for (int k = 0; k < count; k++)
    weights[k] = k + 1 == count ? to : from * pow(to / from, (double)k / (count - 1));
  PetscCallMPI(MPI_Bcast(weights, count, MPI_DOUBLE, 0, comm));
  return SeriesOfList(comm, label, count, weights, series);
}

PetscErrorCode SeriesAutomatic(MPI_Comm comm, const char *label, double ratio, double count,
                               Series *series) {
  series->usualRatio = ratio == (double)PETSC_DEFAULT;
  series->usualCount = count == (double)PETSC_DEFAULT;
  if (series->usualRatio) ratio = defaultRatio;
  if (series->usualCount) count = defaultCount;
  Require(comm, ratio > 0 && ratio < 1 && IsCount(count),
          "%s: in auto:RATIO:COUNT the ratio is between 0 and 1, with 2 to %d weights", label,
          MOST_WEIGHTS);
  series->automatic = true;
  return Spread(comm, label, 1, ratio, (int)count, series);
}

PetscErrorCode SeriesParse(MPI_Comm comm, const char *label, const char *text, Series *series) {
  const bool automatic = !strcasecmp(text, "auto") || !strncasecmp(text, "auto:", 5);
  const bool range = strchr(text, ':');
  double numbers[MOST_WEIGHTS] = {0};
  int count = 0;
  for (const char *at = automatic ? strchr(text, ':') : text; at && (!count || *at);) {
    char word[64];
    at += count || automatic;
    const size_t length = strcspn(at, range ? ":" : ",");
    (void)snprintf(word, sizeof word, "%.*s", (int)length, at);
    Require(comm, count < MOST_WEIGHTS, "%s: a path has at most %d weights", label, MOST_WEIGHTS);
    PetscCall(AbpgParseReal(comm, label, word, &numbers[count++]));
    at += length;
  }
  if (automatic) {
    const double ratio = count > 2 ? NAN : count ? fmax(numbers[0], 0) : (double)PETSC_DEFAULT;
    return SeriesAutomatic(comm, label, ratio,
                           count > 1 ? fmax(numbers[1], 0) : (double)PETSC_DEFAULT, series);
  }
  PetscCall(SeriesOfList(comm, label, count, numbers, series));
  Require(comm, !range || (count == 3 && IsCount(numbers[2])),
          "%s: a range is FROM:TO:COUNT, with 2 to %d weights", label, MOST_WEIGHTS);
  return range ? Spread(comm, label, numbers[0], numbers[1], (int)numbers[2], series)
               : PETSC_SUCCESS;
}
