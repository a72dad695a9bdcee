#include "base/channel.h"

/* NOLINTNEXTLINE(readability-non-const-parameter): MPI fixes the signature */
static void CombineRecords(void *from, void *into, int *records, MPI_Datatype *type) {
  int bytes = 0;
  (void)MPI_Type_size(*type, &bytes);
  const int length = bytes / (int)sizeof(double);
  const double *other = from;
  double *own = into;
  for (int i = 0; i < *records * length; i++) {
    own[i] = i % length < RECORD_MAXIMA ? fmax(own[i], other[i]) : own[i] + other[i];
  }
}

PetscErrorCode ChannelOpen(MPI_Comm comm, Channel *channel) {
  *channel = (Channel){.comm = comm, .since = MPI_Wtime()};
  PetscCallMPI(MPI_Comm_rank(comm, &channel->rank));
  PetscCallMPI(MPI_Comm_size(comm, &channel->size));
  static const char *const names[] = {
      [PHASE_VECTOR] = "AbpgSolve", [PHASE_SWEEP] = "AbpgSweep", [PHASE_SEARCH] = "AbpgLineSearch"};
  for (int k = 0; k < COUNT(names); k++)
    PetscCall(PetscLogEventRegister(names[k], PETSC_OBJECT_CLASSID, &channel->events[k]));
  PetscCallMPI(MPI_Op_create(CombineRecords, 1, &channel->combine));
  return PETSC_SUCCESS;
}

PetscErrorCode ChannelClose(Channel *channel) {
  if (channel->size) PetscCallMPI(MPI_Op_free(&channel->combine));
  channel->size = 0;
  return PETSC_SUCCESS;
}

void ChannelResetAccount(Channel *channel) {
  memset(channel->seconds, 0, sizeof channel->seconds);
  channel->collectives = channel->collectivesAcross = 0;
  memset(channel->rounds, 0, sizeof channel->rounds);
  channel->since = MPI_Wtime();
}

Phase ChannelEnter(Channel *channel, Phase phase) {
  const Phase previous = channel->phase;
  const double now = MPI_Wtime();
  channel->seconds[previous] += now - channel->since;
  channel->since = now;
  channel->phase = phase;
  return previous;
}

PhaseVisit PhaseBegin(Channel *channel, Phase phase) {
  (void)PetscLogEventBegin(channel->events[phase], 0, 0, 0, 0);
  return (PhaseVisit){channel, ChannelEnter(channel, phase)};
}

void PhaseEnd(const PhaseVisit *visit) {
  const Phase phase = ChannelEnter(visit->channel, visit->previous);
  (void)PetscLogEventEnd(visit->channel->events[phase], 0, 0, 0, 0);
}

void ChannelCount(Channel *channel, Pattern pattern, Rounds rounds) {
  Rounds *sum = &channel->rounds[pattern];
  if (channel->size == 1) return;
  sum->count += rounds.count;
  sum->sent.values += rounds.sent.values;
  sum->sent.messages += rounds.sent.messages;
}

static void Begin(Channel *channel, Pattern pattern, Traffic traffic) {
  channel->collectives++;
  ChannelCount(channel, pattern, (Rounds){1, traffic});
  channel->interrupted = ChannelEnter(channel, PHASE_COMMUNICATION);
}

void ChannelBegin(Channel *channel, Traffic traffic) {
  Begin(channel, AMONG_ALL, traffic);
}

void ChannelBeginHalo(Channel *channel, Traffic traffic) {
  Begin(channel, AMONG_NEIGHBOURS, traffic);
}

void ChannelBeginAcross(Channel *channel, Traffic traffic) {
  ChannelBegin(channel, traffic);
  channel->collectives--;
  channel->collectivesAcross++;
}

void ChannelEnd(Channel *channel) {
  (void)ChannelEnter(channel, channel->interrupted);
}

static PetscErrorCode ReduceEverywhere(Channel *channel, double *values, int count, MPI_Op op) {
  if (channel->size == 1 || !count) return PETSC_SUCCESS;
  ChannelBegin(channel, SumTraffic(channel->size, count));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, values, count, MPI_DOUBLE, op, channel->comm));
  ChannelEnd(channel);
  return PETSC_SUCCESS;
}

PetscErrorCode ChannelSum(Channel *channel, double *values, PetscInt count) {
  return ReduceEverywhere(channel, values, (int)count, MPI_SUM);
}

PetscErrorCode ChannelSumAtRoot(Channel *channel, double *values, int count) {
  if (channel->size == 1 || !count) return PETSC_SUCCESS;
  ChannelBegin(channel, TreeTraffic(channel->size, count));
  PetscCallMPI(MPI_Reduce(channel->rank ? values : MPI_IN_PLACE, channel->rank ? NULL : values,
                          count, MPI_DOUBLE, MPI_SUM, 0, channel->comm));
  ChannelEnd(channel);
  return PETSC_SUCCESS;
}

PetscErrorCode ChannelMax(Channel *channel, double *values, int count) {
  return ReduceEverywhere(channel, values, count, MPI_MAX);
}

static PetscErrorCode ReduceRecord(Channel *channel, void *record, size_t bytes, bool everywhere) {
  if (channel->size == 1) return PETSC_SUCCESS;
  const int length = (int)(bytes / sizeof(double));
  /* One item of a whole-record type, so that MPI never splits it. */
  MPI_Datatype type = MPI_DATATYPE_NULL;
  ChannelBegin(channel, (everywhere ? SumTraffic : TreeTraffic)(channel->size, length));
  PetscCallMPI(MPI_Type_contiguous(length, MPI_DOUBLE, &type));
  PetscCallMPI(MPI_Type_commit(&type));
  if (everywhere) {
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, record, 1, type, channel->combine, channel->comm));
  } else {
    const void *share = channel->rank ? record : MPI_IN_PLACE;
    void *total = channel->rank ? NULL : record;
    PetscCallMPI(MPI_Reduce(share, total, 1, type, channel->combine, 0, channel->comm));
  }
  PetscCallMPI(MPI_Type_free(&type));
  ChannelEnd(channel);
  return PETSC_SUCCESS;
}

PetscErrorCode ChannelMaxAndSum(Channel *channel, void *record, size_t bytes) {
  return ReduceRecord(channel, record, bytes, true);
}

PetscErrorCode ChannelMaxAndSumAtRoot(Channel *channel, void *record, size_t bytes) {
  return ReduceRecord(channel, record, bytes, false);
}

PetscErrorCode ChannelBroadcast(Channel *channel, void *data, size_t bytes) {
  if (channel->size == 1) return PETSC_SUCCESS;
  ChannelBegin(channel, TreeTraffic(channel->size, (double)bytes / sizeof(double)));
  PetscCallMPI(MPI_Bcast(data, (int)bytes, MPI_BYTE, 0, channel->comm));
  ChannelEnd(channel);
  return PETSC_SUCCESS;
}
