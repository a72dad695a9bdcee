/* Every test of PETSc's version, and what the project assumes of PETSc's build. */
#pragma once

#include <float.h>
#include <petscmat.h>
#include <stdbool.h>
#include <stdint.h>

#if PETSC_VERSION_LT(3, 18, 0)
#error "abpg needs PETSc 3.18 or later"
#endif
#if defined(PETSC_USE_COMPLEX) || !defined(PETSC_USE_REAL_DOUBLE)
#error "abpg needs a PETSc with real, double-precision scalars"
#endif

#if PETSC_VERSION_LT(3, 19, 0)
#define PETSC_SUCCESS 0
#endif

#if PETSC_VERSION_LT(3, 22, 0)
#define PETSC_INT_MAX PETSC_MAX_INT
#define TaoParametersInitialize(tao) PETSC_SUCCESS /* TaoCreate sets the defaults */
#endif

#if PETSC_VERSION_LT(3, 23, 0)
typedef PetscOptionItems *OptionItems;
#else
typedef PetscOptionItems OptionItems;
#endif

typedef struct {
  PetscInt first, count;
} Span;

static inline Span LayoutSpan(PetscLayout layout) {
  return (Span){layout->rstart, layout->n};
}

#define COUNT(array) ((int)(sizeof(array) / sizeof((array)[0])))

/* These declare a Vec or a Mat that is destroyed on every way out of the block. */
#define VEC(name) __attribute__((cleanup(VecDestroy))) Vec name = NULL
#define MAT(name) __attribute__((cleanup(MatDestroy))) Mat name = NULL
