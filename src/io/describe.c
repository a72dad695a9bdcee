/* What a file holds, and what solving with it would need. */
#include "base/capacity.h"
#include "io/file.h"
#include "operator/stored/dense.h"

/* MPI, PETSc and the other libraries. */
static const double programBytes = 60e6;

static double RankBytes(const Array *array, double ranks) {
  const double rows = ceil((double)array->extents[0] / ranks);
  const double width = 1 + array->pairs;
  const double n = width * (double)array->extents[1];
  const double matrix =
      array->sparse ? SparseBytes(rows, width * (double)array->stored / ranks, n, array->single)
                    : DenseBytes(rows, n, array->single);
  return programBytes + matrix + SolverVectorBytes(width * rows, ceil(n / ranks));
}

static PetscErrorCode ViewArray(const Array *array, PetscInt ranks, PetscViewer viewer) {
  char line[2 * NAME_LENGTH + 200];
  char extents[80];
  const char *name = array->name[0] ? array->name : "array";
  (void)ArrayExtentsText(array, extents);
  if (array->obstacle) {
    return PetscViewerASCIIPrintf(viewer, "  %s: %s; it %s\n", name, extents, array->obstacle);
  }
  (void)snprintf(line, sizeof line, "  %s: %s, %s, %.0f %s, kept as %s", name, extents,
                 array->sparse ? "sparse" : "dense",
                 array->sparse ? (double)array->stored : ArraySize(array),
                 array->sparse ? "nonzeros" : "entries",
                 (const char *[]){"float64", "float32", "complex128",
                                  "complex64"}[array->single + 2 * array->pairs]);
  PetscCall(PetscViewerASCIIPrintf(viewer, "%s\n", line));
  if (array->dimensions != 2 || array->extents[1] == 1) return PETSC_SUCCESS;
  const double bytes = RankBytes(array, (double)ranks);
  (void)snprintf(
      line, sizeof line, "    as A on %" PetscInt_FMT " rank%s: at most %.3g %s of memory a rank",
      ranks, ranks == 1 ? "" : "s", bytes * (bytes < 1e9 ? 1e-6 : 1e-9), bytes < 1e9 ? "MB" : "GB");
  PetscCall(PetscViewerASCIIPrintf(viewer, "%s\n", line));
  if (PetscMax(array->extents[0], array->extents[1]) < PETSC_INT_MAX) return PETSC_SUCCESS;
  return PetscViewerASCIIPrintf(viewer, "    it needs a PETSc with 64-bit indices\n");
}

PetscErrorCode AbpgFileView(AbpgFile file, PetscInt ranks, PetscViewer viewer) {
  const Source *source = &file->source;
  const Array *chosen = NULL;
  Require(file->comm, ranks > 0, "the number of ranks must be 1 or more");
  PetscCall(FileList(file, ABPG_ARRAY_MATRIX, 0));
  if (!viewer) return PETSC_SUCCESS;
  /* An image that awaits the choice of a channel or a frame is shown all the same. */
  if (file->name || (source->count == 1 && source->channels <= 1 && source->frames <= 1))
    Together(file->comm, SourceChoose(source, file->name, ABPG_ARRAY_ANY, &chosen));
  PetscCall(PetscViewerASCIIPrintf(viewer, "%s: %s\n", source->path, source->format->name));
  for (int k = 0; k < source->count; k++) {
    if (!chosen || chosen == &source->arrays[k])
      PetscCall(ViewArray(&source->arrays[k], ranks, viewer));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgViewFile(const char path[], PetscInt ranks, PetscViewer viewer) {
  FILE_AT(file, PetscObjectComm((PetscObject)viewer), path);
  return AbpgFileView(&file, ranks, viewer);
}
