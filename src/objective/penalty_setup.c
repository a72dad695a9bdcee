/* Cutting a rank's entries into chunks, and making the terms. */
#include "base/fault.h"
#include "objective/penalty.h"

enum { CHUNK = 512 };

/* Equal chunks share their values, which then stay in cache. */
static const double *Shared(const PerEntry *all, PetscInt at, PetscInt count, const double *earlier,
                            PetscInt length) {
  const double *own = all->values + at;
  return count <= length && !memcmp(own, earlier, (size_t)count * sizeof *own) ? earlier : own;
}

/* The blocks from the first-th on that make a chunk: at least one, if there is any left. */
static Blocks NextBlocks(Blocks all, PetscInt first) {
  if (!all.starts) return all;
  Blocks next = {0, all.starts + first, all.weights ? all.weights + first : NULL,
                 all.labels ? all.labels + first : NULL};
  while (first + next.count < all.count && next.starts[next.count] - next.starts[0] < CHUNK)
    next.count++;
  return next;
}

static PetscErrorCode Cut(Penalty *penalty, const TermInput *input) {
  PetscCall(TermNew(input, penalty->count / CHUNK + 2, &penalty->chunks));
  Chunk last = {0, 0, penalty->lower->values, penalty->upper->values, penalty->factor->values};
  for (PetscInt at = 0, block = 0; at < penalty->count;
       at += last.count, block += last.blocks.count) {
    const Blocks blocks = NextBlocks(penalty->blocks, block);
    const PetscInt count =
        blocks.count ? blocks.starts[blocks.count] - at : PetscMin(CHUNK, penalty->count - at);
    last = (Chunk){at,
                   count,
                   Shared(penalty->lower, at, count, last.lower, last.count),
                   Shared(penalty->upper, at, count, last.upper, last.count),
                   Shared(penalty->factor, at, count, last.factor, last.count),
                   blocks};
    penalty->chunks[penalty->chunkCount++] = last;
    penalty->longest = PetscMax(penalty->longest, count);
  }
  /* Without blocks, all chunks of equal numbers share those of the first. */
  PerEntry *numbers[] = {penalty->lower, penalty->upper, penalty->factor};
  for (int k = 0; !penalty->blocks.starts && k < COUNT(numbers); k++)
    PerEntryShrink(numbers[k], penalty->count, CHUNK);
  return PETSC_SUCCESS;
}

PetscErrorCode PenaltyAdd(Penalty *penalty, Term given, const TermInput *input, Term **made) {
  const TermKind *kind = given.kind;
  PetscCall(PoolAllocateAll(input->channel->comm, input->pool, 1,
                            PetscMax(kind->size, sizeof(Term)), made));
  Term *term = *made;
  *term = given;
  term->inner = kind->nonsmooth ? penalty->g : NULL;
  term->width = input->width;
  if (kind->nonsmooth) penalty->g = term;
  penalty->nonsmooth |= kind->nonsmooth && term->weight > 0;
  if (kind->separable) penalty->separable[penalty->separableCount++] = term;
  if (kind->coupled) {
    CoupledTerm *coupled = penalty->coupled[penalty->coupledCount++] = (CoupledTerm *)term;
    *coupled = (CoupledTerm){*term, input->channel, input->layout->n, .lower = penalty->lower,
                             .upper = penalty->upper};
    if (kind->coupled->prox) penalty->variation = coupled;
    PetscCall(TermNew(input, penalty->count, &coupled->curvature));
  }
  PetscCall(TermNew(input, input->longest, &term->work));
  return kind->setUp ? kind->setUp(term, input) : PETSC_SUCCESS;
}

static PetscErrorCode AddOwn(Penalty *penalty, const TermKind *kind, const TermInput *input) {
  Term *own = NULL;
  Require(input->channel->comm, !kind->nonsmooth || !penalty->nonsmooth,
          "a %s term of your own takes the place of -l1 and -group; add those to it instead",
          kind->onBlocks ? "block" : "separable");
  Require(input->channel->comm, !kind->onBlocks || !penalty->bounded,
          "a block term of your own keeps its own bounds; put them in its prox");
  Require(input->channel->comm, !kind->coupled || !penalty->blocks.labels,
          "a smooth term of your own needs x in its own order, so it does not go with groups");
  return PenaltyAdd(penalty, (Term){kind, 1}, input, &own);
}

static PetscErrorCode FindFree(Penalty *penalty, const TermInput *input) {
  const Blocks blocks = penalty->blocks;
  const bool penalised = penalty->nonsmooth || penalty->separableCount;
  const PetscInt covered = blocks.labels         ? blocks.starts[blocks.count]
                           : input->custom->prox ? input->layout->n
                                                 : 0;
  double some[3] = {0, 0, 0};
  PetscCall(TermNew(input, penalty->count, &penalty->free));
  for (PetscInt j = 0; j < penalty->count; j++) {
    const bool acted = j < covered || (penalised && Nth(penalty->factor, j) > 0);
    penalty->free[j] = !acted && Nth(penalty->lower, j) < Nth(penalty->upper, j);
    if (acted || penalty->free[j]) some[!acted] = 1;
    if (j < covered && Nth(penalty->factor, j) == 0) some[2] = 1;
  }
  PetscCall(ChannelMax(input->channel, some, 3));
  penalty->blocksHaveFactors = some[2] == 0;
  penalty->acts = some[0] > 0;
  penalty->leavesFree = some[1] > 0;
  return PETSC_SUCCESS;
}

/* The quasi-Newton metric follows a prox that is not separable by its blocks. */
static PetscErrorCode MakePairs(Penalty *penalty, const TermInput *input) {
  PetscInt *starts = NULL;
  PetscCall(TermNew(input, penalty->count / 2 + 1, &starts));
  for (PetscInt k = 0; k <= penalty->count / 2; k++) starts[k] = 2 * k;
  penalty->blocks = (Blocks){penalty->count / 2, starts};
  return PETSC_SUCCESS;
}

PetscErrorCode PenaltyBegin(Penalty *penalty, bool hasKinks, TermInput *input) {
  if (input->width == 2 && hasKinks && !penalty->blocks.starts)
    PetscCall(MakePairs(penalty, input));
  PetscCall(Cut(penalty, input));
  /* A working set takes any rank's blocks to rank 0. */
  double longest[2] = {(double)penalty->longest, 0};
  for (PetscInt k = 0; k < penalty->blocks.count; k++)
    longest[1] =
        fmax(longest[1], (double)(penalty->blocks.starts[k + 1] - penalty->blocks.starts[k]));
  PetscCall(ChannelMax(input->channel, longest, 2));
  input->longest = (PetscInt)longest[0];
  penalty->largestBlock = (PetscInt)longest[1];
  for (int k = 0; k < COUNT(penalty->work); k++)
    PetscCall(TermNew(input, input->longest, &penalty->work[k]));
  return PETSC_SUCCESS;
}

PetscErrorCode PenaltyFinish(Penalty *penalty, const TermInput *input) {
  if (input->custom->prox) PetscCall(AddOwn(penalty, &customSeparableTerm, input));
  if (input->custom->blockProx) PetscCall(AddOwn(penalty, &customBlockTerm, input));
  if (input->custom->smooth) PetscCall(AddOwn(penalty, &customSmoothTerm, input));
  return FindFree(penalty, input);
}

PetscErrorCode PenaltyDestroy(Penalty *penalty) {
  for (int k = 0; k < penalty->coupledCount; k++)
    PetscCall(penalty->coupled[k]->base.kind->coupled->destroy(penalty->coupled[k]));
  return PETSC_SUCCESS;
}
