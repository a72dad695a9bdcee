/* Several solves that share each reading of one dense matrix. Each runs as a coroutine until it
 * asks for a sweep, and once all have asked, one pass serves them. So any method can take part as
 * it is. They take turns in a fixed order, and their collective calls match on all ranks. */
#pragma once

#include "operator/operator.h"

/* Whether the operator can be shared so. */
bool LockstepSuits(const Operator *op);

/* It must not sweep inside Attempt, since the others would run under its error handler. */
typedef PetscErrorCode LockstepTask(void *context, int index);

/* Collective. Runs up to MOST_SWEEPS tasks to their ends. They keep their own errors. */
PetscErrorCode LockstepRun(Operator *op, int count, LockstepTask *task, void *context);
