/* What the unit tests share. Every rank makes the same assertions. */
#pragma once

#include "certificate/certificate.h"
#include "objective/ray.h"
#include "operator/vector.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#define OK(call) assert_int_equal(call, 0)

/* NaN fails both. */
#define NEAR(value, expected, tolerance) \
  AssertAtMost(fabs((value) - (expected)), tolerance, #value, __FILE__, __LINE__)
#define AT_MOST(value, limit) AssertAtMost(value, limit, #value, __FILE__, __LINE__)
void AssertAtMost(double value, double limit, const char *what, const char *file, int line);

/* Each test file defines this. */
int RunTests(void);

double Normal(int seed, int64_t row, int64_t column);
double GlobalSum(double local);

typedef double EntryFn(PetscInt row, PetscInt column, const void *context);

/* A PETSc AIJ or dense matrix, with the layout of `like` if that is not NULL. */
Mat MakeMatrix(MPI_Comm comm, Mat like, PetscInt m, PetscInt n, MatType type, EntryFn *entry,
               const void *context);
double NormalEntry(PetscInt row, PetscInt column, const void *seed);
double PositiveEntry(PetscInt row, PetscInt column, const void *seed);

/* offset + scale normal, or offset + scale |normal|. */
void FillVec(Vec v, int seed, double offset, double scale, bool positive);

/* A problem with the standard terms alone. */
typedef struct {
  const char *loss; /* NULL for least squares */
  double l1, l2, lp, p, tv, tvEpsilon;
  AbpgShape shape;
} Terms;

/* A small model with a point inside its domain. */
enum { ROWS = 17, COLUMNS = 12 };
typedef struct {
  Pool pool;
  Terms terms;
  Problem problem;
  Channel channel;
  Model model;
  Curvature curvature;
  Point point;
  Vec x;
} Fixture;

/* Adds A, b and weights to the problem, and bounds where they are finite. */
void FixtureCreate(Terms terms, double lower, double upper, Fixture *fixture);
/* Its two halves, for a test that changes the problem between them. */
void FixtureState(Terms terms, double lower, double upper, Fixture *fixture);
void FixtureSetUp(Fixture *fixture);
void FixtureDestroy(Fixture *fixture);

/* Of the point, computed afresh. */
Certificate Assess(Fixture *fixture, Point *point);

/* All of a vector in the layout of x, in the fixture's pool. */
double *Whole(Fixture *fixture, const double *local);
