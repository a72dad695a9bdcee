/* An approximate inverse of a sparse positive definite matrix, by PETSc: one cycle of algebraic
 * multigrid, or a Cholesky factor where that pays. All calls are collective. */
#pragma once

#include "base/channel.h"

#include <petscpc.h>

/* No larger matrix is factored, since the analysis has the whole pattern on one rank. */
enum { MOST_ANALYSED = 300000 };

typedef struct {
  /* The caller may set these. */
  bool exact;           /* an exact inverse is worth a larger factor */
  bool inBlocks;        /* so is one that serves several vectors at once, less so */
  bool mayBeIndefinite; /* and a factor is to tell */
  const char *prefix;   /* of PETSc's options for a PC */
  PC given;             /* a user's; one that has a matrix of its own keeps it */

  Mat matrix, factor; /* the factor is NULL where a PC is used */
  PC pc;
  PetscBool named; /* the options give its type */
  Vec in, out;
  Mat ins, outs;   /* for several vectors at once */
  Rounds messages; /* of one use, estimated */
  bool lent;       /* the given PC has this matrix, and must not keep it */
  bool ready;      /* the last set-up succeeded */
} Preconditioner;

/* Chooses by the AIJ matrix's pattern, and keeps a reference to it. */
PetscErrorCode PreconditionerChoose(Preconditioner *p, Mat matrix);
/* For that matrix's present values. One that rounding has made indefinite is no error. */
PetscErrorCode PreconditionerSetUp(Preconditioner *p);
/* `out` may be `in`. */
PetscErrorCode PreconditionerApply(const Preconditioner *p, Channel *channel, const double *in,
                                   double *out);
/* The same in place for several vectors, for which a factor is read once. */
PetscErrorCode PreconditionerApplyMany(Preconditioner *p, Channel *channel, int count,
                                       double *const v[]);
PetscErrorCode PreconditionerDestroy(Preconditioner *p);
