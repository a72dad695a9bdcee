#pragma once

#include "solver/settings.h"

/* Collective, before a set-up. A term whose weight is automatic, and whose smoothing is left to its
 * default, gets one that suits the units of x. */
PetscErrorCode SuggestSmoothing(Abpg abpg);
