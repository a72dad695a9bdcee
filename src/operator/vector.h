/* Loops over the local parts of vectors. */
#pragma once

#include "base/pool.h"

double Dot(PetscInt count, const double *a, const double *b);
double Sum(PetscInt count, const double *a);
double LargestMagnitude(PetscInt count, const double *a);
double WeightedSquares(PetscInt count, const double *weight, const double *a);
double SquaresOver(PetscInt count, const double *a, const double *divisor);
double SquaredDistance(PetscInt count, const double *a, const double *b);
double WeightedSquaredDistance(PetscInt count, const double *weight, const double *a,
                               const double *b);

/* out = a + factor b; out may be a or b. */
void AddScaled(PetscInt count, const double *a, double factor, const double *b, double *out);
void Scale(PetscInt count, double factor, const double *a, double *out);
void Multiply(PetscInt count, const double *a, const double *b, double *out);

/* out = numerator / a. */
void Invert(PetscInt count, double numerator, const double *a, double *out);

/* For qsort, on items that begin with a double. */
static inline int ByFirstReal(const void *a, const void *b) {
  const double difference = *(const double *)a - *(const double *)b;
  return (difference > 0) - (difference < 0);
}

PetscErrorCode ReadVec(Vec from, double *to);
PetscErrorCode WriteVec(const double *from, Vec to);

/* Collective. out[k] is the entry indices[k] of a vector that has this layout. */
PetscErrorCode PickEntries(PetscLayout layout, const double *owned, PetscInt count,
                           const PetscInt *indices, double *out);
/* Collective. All of a short Vec, on every rank. */
PetscErrorCode GatherVec(Vec from, Pool *pool, double **whole);

/* Collective. A Vec with the sizes of an operator's layout, and complex if that is. */
PetscErrorCode VecCreateLike(MPI_Comm comm, PetscLayout layout, Vec *v);

/* 2 for a complex Vec, and else 1. */
int VecWidth(Vec v);

/* For messages: the file that a Mat or Vec was read from, or else `role`. */
PetscErrorCode NameOf(void *object, const char *role, const char **name);
