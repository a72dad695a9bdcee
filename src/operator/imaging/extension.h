/* A box of an image that may reach past its edges, on any rank. */
#pragma once

#include "base/channel.h"

#include <abpg.h>
#include <petscsf.h>

/* Collective. The graph from the image to the entries `part`, in row-major order, of a box whose
 * first entry is at `corner`. Beyond the edges the image repeats if `periodic`, and is otherwise
 * mirrored. */
PetscErrorCode ExtensionCreate(PetscLayout layout, const int64_t image[3], bool periodic,
                               const int64_t corner[3], const int64_t box[3], Span part,
                               PetscSF *graph);
