/* A scaling study: its runs, the machine that explains them, and a projection. */
#pragma once

#include "cli/cli.h"

typedef struct {
  AbpgWorkload workload;
  double seconds, sweep, vector, search, communication; /* the last four are shares of the first */
  double memory;
} Measurement;

/* Fits what the runs show of the machine, and prints it. The rest stays as it is. */
PetscErrorCode StudyFit(int count, const Measurement *runs, AbpgMachine *machine);

/* Follows the options, from the workload of the run on the most ranks, or with NULL from -m and -n.
 */
PetscErrorCode StudyProject(const AbpgWorkload *largest, bool weak, const AbpgMachine *machine);
