#include "operator/vector.h"

#include "base/pool.h"
#include "base/simd.h"

#include <petscsf.h>

/* The clones are static, since some linkers export the symbol that chooses among them. */
VECTORISED static double DotLoop(PetscInt count, const double *a, const double *b) {
  double sum = 0;
#pragma omp simd reduction(+ : sum) simdlen(16)
  for (PetscInt j = 0; j < count; j++) sum += a[j] * b[j];
  return sum;
}

VECTORISED static void AddScaledLoop(PetscInt count, const double *a, double factor,
                                     const double *b, double *out) {
#pragma omp simd
  for (PetscInt j = 0; j < count; j++) out[j] = a[j] + factor * b[j];
}

VECTORISED static void InvertLoop(PetscInt count, double numerator, const double *a, double *out) {
#pragma omp simd
  for (PetscInt j = 0; j < count; j++) out[j] = numerator / a[j];
}

VECTORISED static double SquaresLoop(PetscInt count, const double *c, const double *a,
                                     bool divide) {
  double sum = 0;
#pragma omp simd reduction(+ : sum) simdlen(16)
  for (PetscInt j = 0; j < (divide ? 0 : count); j++) sum += c[j] * a[j] * a[j];
#pragma omp simd reduction(+ : sum)
  for (PetscInt j = 0; j < (divide ? count : 0); j++) sum += a[j] * a[j] / c[j];
  return sum;
}

VECTORISED static void MultiplyLoop(PetscInt count, const double *a, const double *b, double *out) {
#pragma omp simd
  for (PetscInt j = 0; j < count; j++) out[j] = a[j] * b[j];
}

VECTORISED static void ScaleLoop(PetscInt count, double factor, const double *a, double *out) {
#pragma omp simd
  for (PetscInt j = 0; j < count; j++) out[j] = factor * a[j];
}

VECTORISED static double DistanceLoop(PetscInt count, const double *weight, const double *a,
                                      const double *b) {
  double sum = 0;
#pragma omp simd reduction(+ : sum) simdlen(16)
  for (PetscInt j = 0; j < count; j++) sum += weight[j] * (a[j] - b[j]) * (a[j] - b[j]);
  return sum;
}

void Invert(PetscInt count, double numerator, const double *a, double *out) {
  InvertLoop(count, numerator, a, out);
}

void Multiply(PetscInt count, const double *a, const double *b, double *out) {
  MultiplyLoop(count, a, b, out);
}

double Dot(PetscInt count, const double *a, const double *b) {
  return DotLoop(count, a, b);
}

void AddScaled(PetscInt count, const double *a, double factor, const double *b, double *out) {
  AddScaledLoop(count, a, factor, b, out);
}

double Sum(PetscInt count, const double *a) {
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (PetscInt j = 0; j < count; j++) sum += a[j];
  return sum;
}

VECTORISED static double LargestLoop(PetscInt count, const double *a) {
  double largest = 0;
#pragma omp simd reduction(max : largest) simdlen(16)
  for (PetscInt j = 0; j < count; j++) largest = Larger(fabs(a[j]), largest);
  return largest;
}

double LargestMagnitude(PetscInt count, const double *a) {
  return LargestLoop(count, a);
}

double WeightedSquares(PetscInt count, const double *weight, const double *a) {
  return SquaresLoop(count, weight, a, false);
}

double SquaresOver(PetscInt count, const double *a, const double *divisor) {
  return SquaresLoop(count, divisor, a, true);
}

double SquaredDistance(PetscInt count, const double *a, const double *b) {
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (PetscInt j = 0; j < count; j++) sum += (a[j] - b[j]) * (a[j] - b[j]);
  return sum;
}

double WeightedSquaredDistance(PetscInt count, const double *weight, const double *a,
                               const double *b) {
  return DistanceLoop(count, weight, a, b);
}

void Scale(PetscInt count, double factor, const double *a, double *out) {
  ScaleLoop(count, factor, a, out);
}

PetscErrorCode ReadVec(Vec from, double *to) {
  const double *values = NULL;
  PetscInt count = 0;
  PetscCall(VecGetLocalSize(from, &count));
  PetscCall(VecGetArrayRead(from, &values));
  CopyReals(to, values, count);
  return VecRestoreArrayRead(from, &values);
}

PetscErrorCode WriteVec(const double *from, Vec to) {
  double *values = NULL;
  PetscInt count = 0;
  PetscCall(VecGetLocalSize(to, &count));
  PetscCall(VecGetArrayWrite(to, &values));
  CopyReals(values, from, count);
  return VecRestoreArrayWrite(to, &values);
}

PetscErrorCode PickEntries(PetscLayout layout, const double *owned, PetscInt count,
                           const PetscInt *indices, double *out) {
  __attribute__((cleanup(PetscSFDestroy))) PetscSF graph = NULL;
  PetscCall(PetscSFCreate(layout->comm, &graph));
  PetscCall(PetscSFSetGraphLayout(graph, layout, count, NULL, PETSC_COPY_VALUES, indices));
  PetscCall(PetscSFBcastBegin(graph, MPIU_REAL, owned, out, MPI_REPLACE));
  return PetscSFBcastEnd(graph, MPIU_REAL, owned, out, MPI_REPLACE);
}

PetscErrorCode GatherVec(Vec from, Pool *pool, double **whole) {
  PetscLayout layout = NULL;
  PetscCall(VecGetLayout(from, &layout));
  PetscCall(PoolNewAll(layout->comm, pool, layout->N, whole));
  PetscCall(ReadVec(from, *whole + layout->rstart));
  PetscCallMPI(
      MPI_Allreduce(MPI_IN_PLACE, *whole, (int)layout->N, MPI_DOUBLE, MPI_SUM, layout->comm));
  return PETSC_SUCCESS;
}

/* PETSc names an object Vec_0x... or Mat_0x... if nobody else has. */
PetscErrorCode NameOf(void *object, const char *role, const char **name) {
  PetscCall(PetscObjectGetName(object, name));
  if (!strncmp(*name, "Vec_0x", 6) || !strncmp(*name, "Mat_0x", 6)) *name = role;
  return PETSC_SUCCESS;
}
