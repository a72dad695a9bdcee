#include "operator/stored/lockstep.h"

#include "operator/stored/dense.h"

#include <ucontext.h>

enum { STACK_BYTES = 8 << 20 };

typedef struct {
  ucontext_t state;
  const Sweep *sweep; /* that it waits for; NULL once it has ended */
  Channel *channel;
  PetscErrorCode code; /* of that sweep */
} Coroutine;

typedef struct {
  Dense *dense;
  LockstepTask *task;
  void *context;
  int running;
  ucontext_t home;
  Coroutine all[MOST_SWEEPS];
} Lockstep;

bool LockstepSuits(const Operator *op) {
  return op->kind->sweepMany == DenseSweepMany;
}

/* makecontext passes only integers. */
static void Start(unsigned high, unsigned low) {
  Lockstep *lockstep = NULL;
  const uintptr_t address = (uintptr_t)((uint64_t)high << 32U | low);
  memcpy((void *)&lockstep, &address, sizeof address);
  const int index = lockstep->running;
  (void)lockstep->task(lockstep->context, index);
  lockstep->all[index].sweep = NULL;
}

static PetscErrorCode Wait(void *context, Channel *channel, const Sweep *sweep) {
  Lockstep *lockstep = context;
  Coroutine *own = &lockstep->all[lockstep->running];
  own->sweep = sweep;
  own->channel = channel;
  (void)swapcontext(&own->state, &lockstep->home);
  return own->code;
}

static void Resume(Lockstep *lockstep, int index) {
  lockstep->running = index;
  lockstep->dense->relay = Wait;
  (void)swapcontext(&lockstep->home, &lockstep->all[index].state);
  lockstep->dense->relay = NULL;
}

/* Sweeps of the entries' squares go first, so that the others do not fall out of step. Returns
 * whether any was waiting. */
static bool Serve(Lockstep *lockstep, int count, bool squared) {
  Sweep sweeps[MOST_SWEEPS];
  int served[MOST_SWEEPS];
  int waiting = 0;
  for (int k = 0; k < count; k++) {
    const Sweep *sweep = lockstep->all[k].sweep;
    if (!sweep || sweep->squared != squared) continue;
    sweeps[waiting] = *sweep;
    sweeps[waiting].attachment = NULL;
    served[waiting++] = k;
  }
  if (!waiting) return false;
  const PetscErrorCode code = OperatorApplyMany(
      &lockstep->dense->base, lockstep->all[served[0]].channel, false, waiting, sweeps);
  for (int k = 0; k < waiting; k++) {
    lockstep->all[served[k]].code = code;
    Resume(lockstep, served[k]);
  }
  return true;
}

static void Prepare(Lockstep *lockstep, ucontext_t *state, char *stack) {
  const uint64_t address = (uintptr_t)lockstep;
  (void)getcontext(state);
  state->uc_stack = (stack_t){.ss_sp = stack, .ss_size = STACK_BYTES};
  state->uc_link = &lockstep->home;
  makecontext(state, (void (*)(void))Start, 2, (unsigned)(address >> 32U), (unsigned)address);
}

PetscErrorCode LockstepRun(Operator *op, int count, LockstepTask *task, void *context) {
  SCRATCH(pool);
  Lockstep lockstep = {(Dense *)op, task, context};
  for (int k = 0; k < count; k++) {
    char *stack = NULL;
    PetscCall(PoolNewAll(op->channel.comm, &pool, STACK_BYTES, &stack));
    Prepare(&lockstep, &lockstep.all[k].state, stack);
  }
  lockstep.dense->relayContext = &lockstep;
  for (int k = 0; k < count; k++) Resume(&lockstep, k);
  while (Serve(&lockstep, count, true) || Serve(&lockstep, count, false)) continue;
  return PETSC_SUCCESS;
}
