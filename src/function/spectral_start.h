#pragma once

#include "function/fit.h"

/* Collective. A start for fitting |Ax|^2 to b. */
PetscErrorCode SpectralStart(const Fit *fit, double *x);
