/* A scaling study: its runs, the machine that explains them, and a projection. */
#pragma once

#include "cli/cli.h"

typedef struct {
  AbpgWorkload workload;
  double seconds, sweep, vector, search, communication; /* the last four are shares of the first */
  double usual; /* seconds, without the work that is done once */
  double memory;
  bool onMesh; /* the model follows its traffic */
  AbpgTraffic traffic;
} Measurement;

/* Of a workload like the run's, which may be NULL. `hidden` is the communication that a run counts
 * as vector work. */
PetscErrorCode StudyCost(const Measurement *run, const AbpgWorkload *workload,
                         const AbpgMachine *machine, AbpgCost *cost, double *hidden);

/* Fits what the runs show of the machine, and prints it. The rest stays as it is. */
PetscErrorCode StudyFit(int count, const Measurement *runs, AbpgMachine *machine);

/* Follows the options, from the run on the most ranks, or with NULL from -m and -n.
 */
PetscErrorCode StudyProject(const Measurement *largest, bool weak, const AbpgMachine *machine);
