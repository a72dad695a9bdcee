/* Whether the solver works on a copy of a sparse A whose rows and columns are placed by its
 * pattern.
 */
#pragma once

#include "objective/placement.h"

/* Collective, before anything is read in A's layouts. Sets the coordinates' `given`. */
PetscErrorCode PartitionIfUseful(const Problem *problem, const Placement *placement, Model *model);
