#include "fixtures.h"

#include "base/random.h"

void AssertAtMost(double value, double limit, const char *what, const char *file, int line) {
  if (value <= limit) return;
  print_error("%s:%d: %s: %.17g is not at most %.17g\n", file, line, what, value, limit);
  fail();
}

double Normal(int seed, int64_t row, int64_t column) {
  return RandomNormal((RandomStream){(uint64_t)seed, 99}, row, column);
}

double GlobalSum(double local) {
  OK(MPI_Allreduce(MPI_IN_PLACE, &local, 1, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD));
  return local;
}

double NormalEntry(PetscInt row, PetscInt column, const void *seed) {
  return Normal(seed ? *(const int *)seed : 0, row, column);
}

double PositiveEntry(PetscInt row, PetscInt column, const void *seed) {
  return fabs(NormalEntry(row, column, seed));
}

Mat MakeMatrix(MPI_Comm comm, Mat like, PetscInt m, PetscInt n, MatType type, EntryFn *entry,
               const void *context) {
  Mat A = NULL;
  PetscInt local[2] = {PETSC_DECIDE, PETSC_DECIDE};
  PetscInt first = 0;
  PetscInt end = 0;
  if (like) OK(MatGetLocalSize(like, &local[0], &local[1]));
  OK(MatCreate(comm, &A));
  OK(MatSetSizes(A, local[0], local[1], m, n));
  OK(MatSetType(A, type));
  OK(MatSetUp(A));
  OK(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    for (PetscInt j = 0; j < n; j++) {
      const double value = entry(i, j, context);
      if (value != 0) OK(MatSetValues(A, 1, &i, 1, &j, &value, INSERT_VALUES));
    }
  }
  OK(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  OK(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  return A;
}

void FillVec(Vec v, int seed, double offset, double scale, bool positive) {
  PetscInt first = 0;
  PetscInt end = 0;
  double *values = NULL;
  OK(VecGetOwnershipRange(v, &first, &end));
  OK(VecGetArray(v, &values));
  for (PetscInt k = first; k < end; k++) {
    values[k - first] = offset + scale * (positive ? PositiveEntry : NormalEntry)(-1, k, &seed);
  }
  OK(VecRestoreArray(v, &values));
}

static Vec Constant(Vec like, double value) {
  Vec v = NULL;
  if (isinf(value)) return NULL;
  OK(VecDuplicate(like, &v));
  OK(VecSet(v, value));
  return v;
}

static void SetLabels(Vec b) {
  PetscInt count = 0;
  double *values = NULL;
  OK(VecGetLocalSize(b, &count));
  OK(VecGetArray(b, &values));
  for (PetscInt i = 0; i < count; i++) values[i] = values[i] > 1 ? 4 : 2;
  OK(VecRestoreArray(b, &values));
}

static void StateTerms(Terms terms, Problem *problem) {
  const double weights[] = {terms.l2, terms.lp, terms.l1, terms.tv};
  ProblemInitialize(problem);
  problem->loss.function = FunctionNamed(terms.loss ? terms.loss : "l2");
  problem->loss.parameters = (Parameters){1.5, NAN, 0.8, 0.3};
  for (int k = 0; k < COUNT(weights); k++) problem->terms[k].weight = weights[k];
  problem->terms[ProblemFindTerm(problem, "lp")].parameters.p = terms.p;
  problem->terms[ProblemFindTerm(problem, "tv")].parameters.eps = terms.tvEpsilon;
  problem->shape = terms.shape;
}

void FixtureState(Terms terms, double lower, double upper, Fixture *fixture) {
  Problem *own = &fixture->problem;
  *fixture = (Fixture){.terms = terms};
  StateTerms(terms, own);
  const bool positive = own->loss.function->nonnegative;
  Mat plain = MakeMatrix(PETSC_COMM_WORLD, NULL, ROWS, COLUMNS, MATDENSE,
                         positive ? PositiveEntry : NormalEntry, NULL);
  OK(AbpgMatCreateTuned(plain, &own->loss.K));
  OK(MatDestroy(&plain));
  OK(MatCreateVecs(own->loss.K, &fixture->x, &own->loss.data));
  OK(VecDuplicate(own->loss.data, &own->loss.weights));
  FillVec(own->loss.data, 1, 1, 3,
          !own->loss.function->ofResidual && !own->loss.function->labels &&
              !own->loss.function->even);
  if (own->loss.function->labels) SetLabels(own->loss.data);
  FillVec(own->loss.weights, 2, 0.5, 1, true);
  FillVec(fixture->x, 3, positive || lower == 0 ? 0.1 : 0, 0.4, positive || lower == 0);
  own->lower = Constant(fixture->x, lower);
  own->upper = Constant(fixture->x, upper);
}

void FixtureSetUp(Fixture *fixture) {
  OK(ChannelOpen(PETSC_COMM_WORLD, &fixture->channel));
  OK(ModelCreate(&fixture->problem, fixture->x, &fixture->channel, &fixture->pool,
                 &fixture->model));
  OK(PointCreate(&fixture->model, &fixture->point));
  OK(ReadVec(fixture->x, fixture->point.x));
  PenaltyClip(&fixture->model.penalty, fixture->point.x);
  OK(PointRefresh(&fixture->model, &fixture->point));
}

void FixtureCreate(Terms terms, double lower, double upper, Fixture *fixture) {
  FixtureState(terms, lower, upper, fixture);
  FixtureSetUp(fixture);
}

void FixtureDestroy(Fixture *fixture) {
  OK(ModelDestroy(&fixture->model));
  OK(ChannelClose(&fixture->channel));
  OK(ProblemDestroy(&fixture->problem));
  OK(VecDestroy(&fixture->x));
  PoolFree(&fixture->pool);
}

Certificate Assess(Fixture *fixture, Point *point) {
  Certificate certificate;
  OK(CertificateCreate(&fixture->model, &fixture->curvature, &certificate));
  OK(PointRefresh(&fixture->model, point));
  OK(CertificateAssess(&certificate, point, false, &(Piggyback){0}));
  OK(CertificateProve(&certificate, point));
  OK(CertificateAssess(&certificate, point, false, &(Piggyback){0}));
  OK(CertificateDestroy(&certificate));
  return certificate;
}

double *Whole(Fixture *fixture, const double *local) {
  double *whole = NULL;
  OK(WriteVec(local, fixture->x));
  OK(GatherVec(fixture->x, &fixture->pool, &whole));
  return whole;
}

int main(int argc, char **argv) {
  if (PetscInitialize(&argc, &argv, NULL, NULL)) return 1;
  const int failed = RunTests();
  return PetscFinalize() || failed;
}
