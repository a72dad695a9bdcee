/* Travel-time tomography in 3-D. Straight rays leave seismic zones in all directions, and each
 * crosses a few cells. A has their lengths in the cells, and x is the anomaly of the slowness. As
 * in a real survey, some cells have hundreds of rays and others none. */
#include "base/capacity.h"
#include "generate/generate.h"
#include "generate/mesh.h"
#include "operator/stored/generated.h"
#include "operator/stored/sparse.h"
#include "operator/vector.h"

/* Each region of so many cells has a seismic zone, which is this part of it. */
enum { REGION_CELLS = 4096, ZONE_PART = 8 };

typedef struct {
  const AbpgRecipe *recipe;
  Mesh mesh;
  double *waves[2][3]; /* two scales of the truth, along each axis */
} Survey;

/* Their lengths are in cells, so that a larger problem is more of the same. */
static PetscErrorCode TabulateWaves(MPI_Comm comm, Pool *pool, Survey *survey) {
  static const double lengths[2][3] = {{19, 23, 17}, {71, 59, 83}};
  for (int k = 0; k < 6; k++) {
    const int64_t count = survey->mesh.whole.size[k % 3];
    const double phase = RandomUniform(RecipeStream(survey->recipe, DRAW_TRUTH), 0, k);
    double **wave = &survey->waves[k / 3][k % 3];
    PetscCall(PoolNewAll(comm, pool, count, wave));
    for (int64_t j = 0; j < count; j++)
      (*wave)[j] = sin(2 * M_PI * (phase + (double)j / lengths[k / 3][k % 3]));
  }
  return PETSC_SUCCESS;
}

static double Truth(const Survey *survey, const int64_t cell[3]) {
  double sum = 0;
  for (int scale = 0; scale < 2; scale++) {
    double *const *waves = survey->waves[scale];
    sum += waves[0][cell[0]] * waves[1][cell[1]] * waves[2][cell[2]];
  }
  return sum;
}

/* The rays are in the order of their regions, so a rank's rays start among its own cells. */
static void FindSource(Survey *survey, int64_t ray, int64_t cell[3]) {
  const AbpgRecipe *recipe = survey->recipe;
  const RandomStream stream = RecipeStream(recipe, DRAW_SUPPORT);
  const int64_t regions = PetscMax(recipe->n / REGION_CELLS, 1);
  const int64_t region = Proportion(ray, regions, recipe->m);
  const int64_t zone = PlaceInPart(stream, -1, region, regions, regions * ZONE_PART);
  MeshCell(&survey->mesh, PlaceInPart(stream, ray, zone, regions * ZONE_PART, recipe->n), cell);
}

/* Steps from one face of a cell to the next (Amanatides and Woo, 1987). Returns the travel time. */
static double Trace(Survey *survey, Sparse *sparse, PetscInt local) {
  const int64_t ray = sparse->base.rowLayout->rstart + local;
  int64_t cell[3];
  double direction[3];
  double face[3]; /* the distance to the next one across each axis */
  double time = 0;
  double travelled = 0;
  FindSource(survey, ray, cell);
  RandomNormals(RecipeStream(survey->recipe, DRAW_MATRIX), ray, 0, 3, direction);
  const double norm = sqrt(Dot(3, direction, direction));
  for (int k = 0; k < 3; k++)
    face[k] = RandomUniform(RecipeStream(survey->recipe, DRAW_PATTERN), ray, k) * norm /
              fabs(direction[k]);
  for (size_t at = sparse->starts[local]; at < sparse->starts[local + 1]; at++) {
    const int64_t number = MeshNumber(&survey->mesh, cell);
    if (number < 0) break; /* the row's other entries stay 0 */
    int axis = face[1] < face[0];
    if (face[2] < face[axis]) axis = 2;
    SparsePut(sparse, at, (PetscInt)number, face[axis] - travelled);
    time += SparseValue(sparse, at) * Truth(survey, cell);
    travelled = face[axis];
    face[axis] += norm / fabs(direction[axis]);
    cell[axis] += direction[axis] > 0 ? 1 : -1;
  }
  return time;
}

static PetscErrorCode SetTruth(Survey *survey, Vec truth) {
  PetscLayout layout = NULL;
  double *values = NULL;
  PetscCall(VecGetLayout(truth, &layout));
  PetscCall(VecGetArray(truth, &values));
  for (PetscInt j = 0; j < layout->n; j++) {
    int64_t cell[3];
    MeshCell(&survey->mesh, layout->rstart + j, cell);
    values[j] = Truth(survey, cell);
  }
  return VecRestoreArray(truth, &values);
}

PetscErrorCode GenerateRays(MPI_Comm comm, const AbpgRecipe *recipe, AbpgInstance *instance) {
  Survey survey = {recipe, MeshCreate(recipe->n)};
  SCRATCH(pool);
  NEW_OPERATOR(op);
  double *times = NULL;
  Require(comm, recipe->rowNonzeros > 0 && !recipe->band,
          "rays need -row_nonzeros of 1 or more, the cells that each crosses, and take no -band");
  int ranks = 0;
  PetscCallMPI(MPI_Comm_size(comm, &ranks));
  PetscCall(RequireSolverVectors(comm, (double)recipe->m / ranks, (double)recipe->n / ranks));
  PetscCall(CreateEvenRows(comm, recipe, &op));
  PetscCall(TabulateWaves(comm, &pool, &survey));
  PetscCall(PoolNewAll(comm, &pool, op->rows, &times));
  for (PetscInt i = 0; i < op->rows; i++) times[i] = Trace(&survey, (Sparse *)op, i);
  PetscCall(SparseFinish(op, "A"));
  PetscCall(OperatorToMat(&op, &instance->A));
  PetscCall(MatCreateVecs(instance->A, &instance->truth, &instance->b));
  PetscCall(SetTruth(&survey, instance->truth));
  PetscCall(WriteVec(times, instance->b));
  return AddNoise(recipe, sqrt((double)recipe->rowNonzeros), NAN, instance->b);
}

typedef struct {
  Mesh *mesh;
  PetscInt first;
} Cells;

/* A cell has a row for each axis, which is empty on the mesh's far face. */
static int DifferenceRow(const void *context, PetscInt i, PetscInt columns[LONGEST_ROW],
                         double values[LONGEST_ROW]) {
  const Cells *own = context;
  int64_t cell[3];
  columns[0] = own->first + i / 3;
  MeshCell(own->mesh, columns[0], cell);
  cell[i % 3]++;
  columns[1] = (PetscInt)MeshNumber(own->mesh, cell);
  values[0] = -1;
  values[1] = 1;
  return columns[1] < 0 ? 0 : 2;
}

PetscErrorCode GenerateRoughness(MPI_Comm comm, const AbpgRecipe *recipe, Mat *K) {
  __attribute__((cleanup(PetscLayoutDestroy))) PetscLayout cells = NULL;
  Mesh mesh = MeshCreate(recipe->n);
  PetscCall(RequireIndexable(comm, 3 * (double)recipe->n, "the roughness's number of rows"));
  PetscCall(PetscLayoutCreateFromSizes(comm, PETSC_DECIDE, recipe->n, 1, &cells));
  return MatCreateByRows(3 * cells->n, cells, DifferenceRow, &(Cells){&mesh, cells->rstart}, K);
}

PetscErrorCode AbpgGenerateCoordinates(MPI_Comm comm, const AbpgRecipe *recipe, Vec *coordinates) {
  Span own;
  double *values = NULL;
  *coordinates = NULL;
  if (!recipe->family || strcmp(recipe->family, "rays") != 0) return PETSC_SUCCESS;
  Require(comm, recipe->n > 0, "a mesh needs at least one cell");
  Mesh mesh = MeshCreate(recipe->n);
  PetscCall(RequireIndexable(comm, 3 * (double)recipe->n, "the number of coordinates"));
  PetscCall(EvenShare(comm, recipe->n, &own));
  PetscCall(VecCreateMPI(comm, 3 * own.count, 3 * recipe->n, coordinates));
  PetscCall(VecGetArray(*coordinates, &values));
  for (PetscInt j = 0; j < own.count; j++) {
    int64_t cell[3];
    MeshCell(&mesh, own.first + j, cell);
    for (int k = 0; k < 3; k++) values[3 * j + k] = (double)cell[k] + 0.5;
  }
  return VecRestoreArray(*coordinates, &values);
}
