/* A communicator that keeps account of the work: collective calls, their bytes, products, and time.
 */
#pragma once

#include "base/compat.h"

typedef enum { PHASE_VECTOR, PHASE_SWEEP, PHASE_SEARCH, PHASE_COMMUNICATION, PHASES } Phase;

typedef struct {
  MPI_Comm comm;
  int rank, size;
  MPI_Op combine;
  Phase phase, interrupted;
  PetscLogEvent events[PHASES];
  double since, seconds[PHASES];
  double collectives, bytes;
  double collectivesAcross; /* within a row of a grid, which the others do not include */
  double products, passes;  /* with A or its transpose, and readings of A; these are never reset */
  double gramColumns;       /* nor are the columns of A that went into or out of Gram matrices */
} Channel;

/* A record is an array whose first RECORD_MAXIMA entries are reduced by maximum and the rest by
 * sum, in one call. */
enum { RECORD_MAXIMA = 4 };

PetscErrorCode ChannelOpen(MPI_Comm comm, Channel *channel);
PetscErrorCode ChannelClose(Channel *channel);
void ChannelResetAccount(Channel *channel);

/* Charges time to `phase` from now on, and returns the phase that was running. */
Phase ChannelEnter(Channel *channel, Phase phase);

/* Charges the rest of the block to a phase, which PETSc's -log_view shows as an event too. */
#define IN_PHASE(channel, phase) \
  __attribute__((cleanup(PhaseEnd), unused)) const PhaseVisit visit_ = PhaseBegin(channel, phase)
typedef struct {
  Channel *channel;
  Phase previous;
} PhaseVisit;
PhaseVisit PhaseBegin(Channel *channel, Phase phase);
void PhaseEnd(const PhaseVisit *visit);

/* These bracket one collective exchange in which this rank sends or receives `values` doubles. */
void ChannelBegin(Channel *channel, double values);
void ChannelBeginAcross(Channel *channel, double values);
void ChannelEnd(Channel *channel);

/* All collective, and in place. */
PetscErrorCode ChannelSum(Channel *channel, double *values, PetscInt count);
PetscErrorCode ChannelSumAtRoot(Channel *channel, double *values, int count);
PetscErrorCode ChannelMax(Channel *channel, double *values, int count);
PetscErrorCode ChannelMaxAndSum(Channel *channel, void *record, size_t bytes);
PetscErrorCode ChannelMaxAndSumAtRoot(Channel *channel, void *record, size_t bytes);
PetscErrorCode ChannelBroadcast(Channel *channel, void *data, size_t bytes);
