/* The pattern of a resolution test: a checkerboard or a spike, or the user's own. */
#include "driver/posterior.h"
#include "objective/checked.h"
#include "operator/vector.h"

/* Where this rank's entries of x lie. */
typedef struct {
  MPI_Comm comm;
  bool hasCells;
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

static PetscErrorCode ReadCells(Vec from, Pool *pool, Grid *grid) {
  const PetscInt count = grid->layout->N / grid->width;
  double *cells = NULL;
  PetscInt size = 0;
  PetscCall(VecGetSize(from, &size));
  const PetscInt d = grid->dimensions = size / count;
  Require(grid->comm, size % count == 0 && d >= 1 && d <= 3,
          "-cells must have a row of 1 to 3 coordinates for each of the %" PetscInt_FMT
          " entries of x",
          count);
  const Order order = {grid->layout->n / grid->width * d, size, 1,
                       grid->layout->rstart / grid->width * d};
  PetscCall(PoolNewAll(grid->comm, pool, order.count, &cells));
  grid->cells = cells;
  return ReadInOrder(from, "-cells", order, ANY_FINITE, NULL, cells);
}

/* A number for each axis. With `repeats`, one stands for all. */
static PetscErrorCode ReadNumbers(const char *option, const char *text, const Grid *grid,
                                  bool repeats, double numbers[3]) {
  PetscInt count = 0;
  for (const char *at = text; at && count < 3; at = strchr(at, ',') ? strchr(at, ',') + 1 : NULL) {
    char word[64];
    (void)snprintf(word, sizeof word, "%.*s", (int)strcspn(at, ","), at);
    PetscCall(AbpgParseReal(grid->comm, option, word, &numbers[count]));
    Require(grid->comm, isfinite(numbers[count]) && (!repeats || numbers[count] > 0),
            "%s needs finite%s numbers", option, repeats ? " positive" : "");
    text = at + strlen(word);
    count++;
  }
  Require(grid->comm, !*text && (count == grid->dimensions || (repeats && count == 1)),
          "%s needs a number for each of the %" PetscInt_FMT " axes of x", option,
          grid->dimensions);
  for (PetscInt k = count; k < 3; k++) numbers[k] = numbers[0];
  return PETSC_SUCCESS;
}

static PetscErrorCode FillCheckerboard(const Grid *grid, const char *text, double *values) {
  double sizes[3] = {0};
  PetscCall(ReadNumbers("-checkerboard", text, grid, true, sizes));
  for (PetscInt j = 0; j < grid->layout->n / grid->width; j++) {
    double steps = 0;
    for (PetscInt k = 0; k < grid->dimensions; k++)
      steps += floor(Coordinate(grid, j, k) / sizes[k]);
    values[j * grid->width] = fmod(steps, 2) == 0 ? 1 : -1;
  }
  return PETSC_SUCCESS;
}

/* At the nearest cell, or the first of several. */
static PetscErrorCode FillSpike(const Grid *grid, const char *text, double *values) {
  double place[3] = {0};
  PetscInt nearest = 0;
  int rank = 0;
  PetscCallMPI(MPI_Comm_rank(grid->comm, &rank));
  struct {
    double squares;
    int rank;
  } least = {INFINITY, rank};
  PetscCall(ReadNumbers("-spike", text, grid, false, place));
  for (PetscInt j = 0; j < grid->layout->n / grid->width; j++) {
    double squares = 0;
    for (PetscInt k = 0; k < grid->dimensions; k++)
      squares += PetscSqr(Coordinate(grid, j, k) - place[k]);
    if (squares < least.squares) nearest = j;
    least.squares = fmin(least.squares, squares);
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &least, 1, MPI_DOUBLE_INT, MPI_MINLOC, grid->comm));
  Require(grid->comm, least.squares < (grid->hasCells ? INFINITY : 1),
          "-spike lies outside x; its indices count from 0");
  if (least.rank == rank) values[nearest * grid->width] = 1;
  return PETSC_SUCCESS;
}

PetscErrorCode PatternCreate(Abpg abpg, Vec like, Vec *pattern) {
  const PosteriorSettings *settings = &abpg->posterior;
  const int given = !!settings->pattern + !!settings->checkerboard + !!settings->spike;
  Grid grid = {abpg->comm, settings->cells != NULL, .width = VecWidth(like),
               .shape = abpg->problem.shape};
  SCRATCH(pool);
  double *values = NULL;
  Require(abpg->comm, given <= 1, "give only one of -checkerboard, -spike and -pattern");
  Require(abpg->comm, !settings->cells || (given && !settings->pattern),
          "-cells needs -checkerboard or -spike too");
  PetscCall(PetscObjectReference((PetscObject)settings->pattern));
  *pattern = settings->pattern;
  if (!given || settings->pattern) return PETSC_SUCCESS;
  PetscCall(VecGetLayout(like, &grid.layout));
  if (!grid.shape.dimensions) grid.shape = (AbpgShape){1, {grid.layout->N / grid.width}};
  grid.dimensions = grid.shape.dimensions;
  if (settings->cells) PetscCall(ReadCells(settings->cells, &pool, &grid));
  PetscCall(PoolNewAll(abpg->comm, &pool, grid.layout->n, &values));
  PetscCall(settings->spike ? FillSpike(&grid, settings->spike, values)
                            : FillCheckerboard(&grid, settings->checkerboard, values));
  PetscCall(VecDuplicate(like, pattern));
  return WriteVec(values, *pattern);
}
