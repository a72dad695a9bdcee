/* A communicator that keeps account of the work: collective calls, their bytes, products, and time.
 */
#pragma once

#include "base/compat.h"
#include "base/traffic.h"

typedef enum { PHASE_VECTOR, PHASE_SWEEP, PHASE_SEARCH, PHASE_COMMUNICATION, PHASES } Phase;

/* Messages between all ranks, between neighbours, and within a preconditioner. */
typedef enum { AMONG_ALL, AMONG_NEIGHBOURS, IN_MULTIGRID, PATTERNS } Pattern;

/* Only doubles, for a sum over the ranks. */
typedef struct {
  double count;
  Traffic sent;
} Rounds;

typedef struct {
  MPI_Comm comm;
  int rank, size;
  MPI_Op combine;
  Phase phase, interrupted;
  PetscLogEvent events[PHASES];
  double since, seconds[PHASES];
  Rounds rounds[PATTERNS];
  double collectives;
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

/* Counts messages that another library sends. */
void ChannelCount(Channel *channel, Pattern pattern, Rounds rounds);

/* These bracket one collective exchange. */
void ChannelBegin(Channel *channel, Traffic traffic);
void ChannelBeginHalo(Channel *channel, Traffic traffic);
void ChannelBeginAcross(Channel *channel, Traffic traffic);
void ChannelEnd(Channel *channel);

/* All collective, and in place. */
PetscErrorCode ChannelSum(Channel *channel, double *values, PetscInt count);
PetscErrorCode ChannelSumAtRoot(Channel *channel, double *values, int count);
PetscErrorCode ChannelMax(Channel *channel, double *values, int count);
PetscErrorCode ChannelMaxAndSum(Channel *channel, void *record, size_t bytes);
PetscErrorCode ChannelMaxAndSumAtRoot(Channel *channel, void *record, size_t bytes);
PetscErrorCode ChannelBroadcast(Channel *channel, void *data, size_t bytes);
