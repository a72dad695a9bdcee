/* The pattern of a resolution test: a file, a checkerboard or a spike. */
#include "cli/job.h"

/* Where this rank's entries of x lie. */
typedef struct {
  PetscLayout layout; /* of x */
  PetscInt width, dimensions;
  AbpgShape shape;
  const double *cells; /* NULL, or a row of coordinates for each local entry */
} Grid;

static double Coordinate(const Grid *grid, PetscInt local, PetscInt axis) {
  PetscInt index = grid->layout->rstart / grid->width + local;
  if (grid->cells) return grid->cells[local * grid->dimensions + axis];
  for (PetscInt k = grid->dimensions - 1; k > axis; k--) index /= grid->shape.extents[k];
  return (double)(index % grid->shape.extents[axis]);
}

static PetscErrorCode LoadCells(Job *job, Grid *grid, Vec *cells) {
  const PetscInt count = grid->layout->N / grid->width;
  const char *path = NULL;
  AbpgFile file = NULL;
  AbpgShape found;
  double size = 0;
  PetscCall(OptionText("-cells", &path));
  if (!path) return PETSC_SUCCESS;
  PetscCall(ReadersOpen(&job->readers, "-cells", path, &file));
  PetscCall(AbpgFileLoadVector(file, ABPG_ARRAY_ANY, cells, &found));
  grid->dimensions = found.dimensions == 2 ? found.extents[1] : 1;
  Demand(found.extents[0] == count && found.dimensions <= 2 && grid->dimensions <= 3,
         "-cells: %s must have a row of 1 to 3 coordinates for each of the %" PetscInt_FMT
         " entries of x",
         path, count);
  PetscCall(VecDestroy(cells));
  PetscCall(VecCreateMPI(WORLD, grid->layout->n / grid->width * grid->dimensions, PETSC_DETERMINE,
                         cells));
  PetscCall(AbpgFileLoadVector(file, ABPG_ARRAY_ANY, cells, NULL));
  PetscCall(VecNorm(*cells, NORM_1, &size));
  Demand(isfinite(size), "-cells: %s has NaN or Inf", path);
  return PETSC_SUCCESS;
}

/* A number for each axis. With `repeats`, one stands for all. */
static PetscErrorCode ReadNumbers(const char *option, const Grid *grid, bool repeats,
                                  double numbers[3]) {
  const char *text = "";
  PetscInt count = 0;
  PetscCall(OptionText(option, &text));
  for (const char *at = text; at && count < 3; at = strchr(at, ',') ? strchr(at, ',') + 1 : NULL) {
    char word[OPTION_LENGTH];
    (void)snprintf(word, sizeof word, "%.*s", (int)strcspn(at, ","), at);
    PetscCall(AbpgParseReal(WORLD, option, word, &numbers[count]));
    Demand(isfinite(numbers[count]) && (!repeats || numbers[count] > 0),
           "%s needs finite%s numbers", option, repeats ? " positive" : "");
    text = at + strlen(word);
    count++;
  }
  Demand(!*text && (count == grid->dimensions || (repeats && count == 1)),
         "%s needs a number for each of the %" PetscInt_FMT " axes of x", option, grid->dimensions);
  for (PetscInt k = count; k < 3; k++) numbers[k] = numbers[0];
  return PETSC_SUCCESS;
}

static PetscErrorCode FillCheckerboard(const Grid *grid, double *values) {
  double sizes[3] = {0};
  PetscCall(ReadNumbers("-checkerboard", grid, true, sizes));
  for (PetscInt j = 0; j < grid->layout->n / grid->width; j++) {
    double steps = 0;
    for (PetscInt k = 0; k < grid->dimensions; k++)
      steps += floor(Coordinate(grid, j, k) / sizes[k]);
    values[j * grid->width] = fmod(steps, 2) == 0 ? 1 : -1;
  }
  return PETSC_SUCCESS;
}

/* At the nearest cell, or the first of several. */
static PetscErrorCode FillSpike(const Grid *grid, double *values) {
  double place[3] = {0};
  PetscInt nearest = 0;
  int rank = 0;
  PetscCallMPI(MPI_Comm_rank(WORLD, &rank));
  struct {
    double squares;
    int rank;
  } least = {INFINITY, rank};
  PetscCall(ReadNumbers("-spike", grid, false, place));
  for (PetscInt j = 0; j < grid->layout->n / grid->width; j++) {
    double squares = 0;
    for (PetscInt k = 0; k < grid->dimensions; k++)
      squares += PetscSqr(Coordinate(grid, j, k) - place[k]);
    if (squares < least.squares) nearest = j;
    least.squares = fmin(least.squares, squares);
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &least, 1, MPI_DOUBLE_INT, MPI_MINLOC, WORLD));
  Demand(least.squares < (IsGiven("-cells") ? INFINITY : 1),
         "-spike lies outside x; its indices count from 0");
  if (least.rank == rank) values[nearest * grid->width] = 1;
  return PETSC_SUCCESS;
}

PetscErrorCode PatternLoad(Job *job, Vec *pattern) {
  Grid grid = {.width = 1 + IsComplex(job->x), .shape = job->data.shape};
  VEC(cells);
  double *values = NULL;
  if (!IsGiven("-checkerboard") && !IsGiven("-spike"))
    return LoadLike(job, "-pattern", job->x, ABPG_ARRAY_UNKNOWNS, pattern);
  PetscCall(VecGetLayout(job->x, &grid.layout));
  if (!grid.shape.dimensions) grid.shape = (AbpgShape){1, {grid.layout->N / grid.width}};
  grid.dimensions = grid.shape.dimensions;
  PetscCall(LoadCells(job, &grid, &cells));
  PetscCall(VecDuplicate(job->x, pattern));
  PetscCall(VecSet(*pattern, 0));
  PetscCall(VecGetArray(*pattern, &values));
  if (cells) PetscCall(VecGetArrayRead(cells, &grid.cells));
  const PetscErrorCode code = (IsGiven("-spike") ? FillSpike : FillCheckerboard)(&grid, values);
  if (cells) PetscCall(VecRestoreArrayRead(cells, &grid.cells));
  PetscCall(VecRestoreArray(*pattern, &values));
  return code;
}
