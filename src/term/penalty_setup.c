/* Cutting a rank's entries into stretches, and making the terms. */
#include "base/fault.h"
#include "term/penalty.h"

enum { STRETCH = 512 };

/* Equal stretches share their values, which then stay in cache. */
static const double *Shared(const double *own, PetscInt count, const double *earlier,
                            PetscInt length) {
  return count <= length && !memcmp(own, earlier, (size_t)count * sizeof *own) ? earlier : own;
}

static PetscErrorCode Cut(Penalty *penalty, const TermInput *input) {
  PetscCall(TermNew(input, penalty->count / STRETCH + 1, &penalty->stretches));
  Stretch last = {0, 0, penalty->lower, penalty->upper, penalty->factor};
  for (PetscInt at = 0; at < penalty->count; at += last.count) {
    const PetscInt count = PetscMin(STRETCH, penalty->count - at);
    last = (Stretch){at, count, Shared(penalty->lower + at, count, last.lower, last.count),
                     Shared(penalty->upper + at, count, last.upper, last.count),
                     Shared(penalty->factor + at, count, last.factor, last.count)};
    penalty->stretches[penalty->stretchCount++] = last;
    penalty->longest = PetscMax(penalty->longest, count);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Add(Penalty *penalty, const TermKind *kind, double weight,
                          const TermInput *input, Term **made) {
  PetscCall(PoolAllocateAll(input->channel->comm, input->pool, 1,
                            PetscMax(kind->size, sizeof(Term)), made));
  Term *term = *made;
  *term = (Term){kind, weight, .inner = kind->nonsmooth ? penalty->g : NULL};
  if (kind->nonsmooth) penalty->g = term;
  penalty->kinked |= kind->nonsmooth && weight > 0;
  if (kind->separable) penalty->separable[penalty->separableCount++] = term;
  if (kind->coupled) {
    Smooth *smooth = penalty->smooth[penalty->smoothCount++] = (Smooth *)term;
    *smooth = (Smooth){*term, input->channel, input->layout->n, .lower = penalty->lower,
                       .upper = penalty->upper};
    PetscCall(TermNew(input, penalty->count, &smooth->curvature));
  }
  PetscCall(TermNew(input, input->longest, &term->work));
  return kind->setUp ? kind->setUp(term, input) : PETSC_SUCCESS;
}

PetscErrorCode PenaltySetUp(Penalty *penalty, const double weights[PENALTIES], TermInput input) {
  Term *own = NULL;
  PetscCall(Cut(penalty, &input));
  input.longest = penalty->longest;
  for (int k = 0; k < COUNT(penalty->work); k++)
    PetscCall(TermNew(&input, input.longest, &penalty->work[k]));
  /* The first part of g keeps the bounds, so it is there without a weight too. */
  for (int k = 0; k < PENALTIES; k++) {
    if (weights[k] > 0 || (penaltyKinds[k]->nonsmooth && !penalty->g))
      PetscCall(Add(penalty, penaltyKinds[k], weights[k], &input, &penalty->named[k]));
  }
  Require(input.channel->comm, !input.custom->prox || !penalty->kinked,
          "a separable term of your own takes the %s term's place; add that to it instead",
          penalty->g->kind->name);
  if (input.custom->prox) PetscCall(Add(penalty, &customSeparableTerm, 1, &input, &own));
  penalty->leavesFree = !PenaltyActsOn(penalty, 0);
  return input.custom->smooth ? Add(penalty, &customSmoothTerm, 1, &input, &own) : PETSC_SUCCESS;
}

PetscErrorCode PenaltyDestroy(Penalty *penalty) {
  for (int k = 0; k < penalty->smoothCount; k++)
    PetscCall(penalty->smooth[k]->base.kind->coupled->destroy(penalty->smooth[k]));
  return PETSC_SUCCESS;
}
