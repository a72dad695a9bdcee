/* What a run makes of its SLURM allocation. */
#pragma once

#include "cli/job.h"

/* What the environment asks for; 0 where it does not say. */
int LaunchedCopies(void);
int LaunchBlasThreads(void);

/* Collective. Warns if most of the allocated cores have nothing to do. */
PetscErrorCode CheckAllocation(Job *job);
