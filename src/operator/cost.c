#include "operator/cost.h"

#include "operator/stored/dense.h"

/* The small solves and the calls of an iteration, which no rank shares with another. */
static const double fixedSeconds = 2e-5;

/* A message that is started beside others costs this share of the latency. */
static const double overlappedShare = 1.0 / 8;

/* Rows are the simpler grid, so another has to be clearly faster. */
static const double leastGain = 1.05;

/* The numbers in the search's first round, in its plan, and in the certificate. */
enum { SEARCH_SUMS = 14, PLAN_NUMBERS = 14, CERTIFICATE_SUMS = 15 };

/* The work on the pairs should stay below that of a sweep. With k pairs it is about 3 k^2
 * multiply-adds a column, which run from cache at a third of an entry's cost, and 4 k entries from
 * memory. Two pairs take about a tenth more steps than twelve. Few columns cost next to nothing. */
int PairsFor(double perColumn, double columns, bool builtIn) {
  if (perColumn >= 400 || columns <= 256) return MOST_PAIRS;
  if (perColumn >= 60 || !builtIn) return 8;
  return perColumn >= 30 || columns <= 4096 ? 4 : 2;
}

PetscErrorCode AbpgMachineInitialize(AbpgMachine *machine) {
  *machine = (AbpgMachine){.sweepRate = 2.5e9,
                           .vectorSeconds = 5e-8,
                           .latency = 2e-6,
                           .bandwidth = 12.5e9,
                           .localLatency = 5e-7,
                           .localBandwidth = 2.5e9};
  return PETSC_SUCCESS;
}

typedef struct {
  const AbpgMachine *machine;
  double perNode; /* ranks */
  AbpgCost *cost;
} Account;

/* Each rank sends so many numbers, a share of which crosses the network. */
static void Send(Account a, double numbers, double crossing) {
  const double bytes = numbers * sizeof(double);
  a.cost->bytes += bytes;
  a.cost->communicationSeconds += bytes * ((1 - crossing) / a.machine->localBandwidth +
                                           crossing * a.perNode / a.machine->bandwidth);
}

/* The stages of so many trees over `size` ranks, of which `together` are on a node. Returns the
 * share of them that cross the network. */
static double Stages(Account a, double count, double size, double together) {
  const double all = ceil(log2(size));
  const double local = fmin(floor(log2(fmax(together, 1))), all);
  const double crossing = together >= size ? 0 : all - local;
  a.cost->communicationSeconds +=
      count * ((all - crossing) * a.machine->localLatency + crossing * a.machine->latency);
  return all > 0 ? crossing / all : 0;
}

/* By recursive doubling. */
static void SumEverywhere(Account a, double count, double numbers, double size, double together) {
  Send(a, count * numbers * log2(size), Stages(a, count, size, together));
}

/* The gather of d and the reduce-scatter of the gradient, down a column of the grid, where every
 * byte is taken to cross the network if any does; and a sum a panel, across its row. */
static void AddDense(Account a, const AbpgWorkload *w, AbpgGrid grid) {
  const double down = (double)grid.rows;
  const double across = (double)grid.columns;
  const double width = w->columns / across;
  const double height = (double)GridPanelRows(ceil(width), w->entryBytes < sizeof(double));
  const bool crosses = Stages(a, 2, down, a.perNode / across) > 0;
  Send(a, 2 * (width + SEARCH_SUMS / 2.0) * (1 - 1 / down), crosses);
  a.cost->rounds += down > 1 ? 2 : 1;
  if (across == 1) return;
  const double panels = ceil(ceil(w->rows / down) / height) + 1;
  SumEverywhere(a, panels, 2 * height, across, a.perNode);
  (void)Stages(a, 1, across, a.perNode);
  a.cost->rowRounds = panels + (down > 1);
}

/* The entries of other ranks that a product meets, if its own are scattered over the band. */
static double Exchanged(const AbpgWorkload *w) {
  const double own = w->length / (double)w->ranks;
  const double window = fmin(w->band + own, w->length);
  return (window - own) * -expm1(-w->entries / (double)w->ranks / window);
}

/* An exchange with the neighbours for each product, and the search's own reduction. */
static void AddExchanges(Account a, const AbpgWorkload *w) {
  const double ranks = (double)w->ranks;
  const double own = w->length / ranks;
  const double peers = fmin(fmin(2 * ceil(w->band / 2 / own), ranks - 1), Exchanged(w));
  const double latency = w->nodes > 1 ? a.machine->latency : a.machine->localLatency;
  Send(a, 2 * Exchanged(w), fmin(w->band / (2 * a.perNode * own), 1 - 1 / (double)w->nodes));
  a.cost->communicationSeconds += 2 * latency * (1 + overlappedShare * peers);
  Send(a, SEARCH_SUMS * (1 - 1 / ranks), Stages(a, 1, ranks, a.perNode));
  a.cost->rounds += 3;
}

static AbpgCost CostOn(const AbpgWorkload *w, const AbpgMachine *machine, AbpgGrid grid) {
  const double ranks = (double)w->ranks;
  const double pairs = PairsFor(w->entries / w->columns, w->columns, true);
  /* The rank with a row more than the others sets the pace. */
  const double imbalance = ceil(w->rows / (double)grid.rows) * (double)grid.rows / w->rows;
  AbpgCost cost = {.sweepSeconds =
                       imbalance * w->entries * w->entryBytes / (ranks * machine->sweepRate),
                   .vectorSeconds = machine->vectorSeconds * (4 + pairs) / (4 + MOST_PAIRS) *
                                        w->columns / ranks +
                                    fixedSeconds,
                   .grid = grid};
  const Account a = {machine, ranks / (double)w->nodes, &cost};
  if (ranks > 1) {
    if (w->length > 0) AddExchanges(a, w);
    if (!(w->length > 0)) AddDense(a, w, grid);
    Send(a, PLAN_NUMBERS * (1 - 1 / ranks), Stages(a, 1, ranks, a.perNode));
    SumEverywhere(a, 1, CERTIFICATE_SUMS + 2 * pairs * (pairs + 2), ranks, a.perNode);
    cost.rounds += 2;
  }
  cost.seconds = cost.sweepSeconds + cost.vectorSeconds + cost.communicationSeconds;
  return cost;
}

static bool IsAutomatic(AbpgGrid grid) {
  return grid.rows == PETSC_DECIDE && grid.columns == PETSC_DECIDE;
}

static PetscErrorCode CheckGrid(MPI_Comm comm, AbpgGrid grid, PetscInt ranks) {
  const double needed = (double)grid.rows * (double)grid.columns;
  Require(comm,
          IsAutomatic(grid) || (!grid.rows && !grid.columns) ||
              (grid.rows > 0 && needed == (double)ranks),
          "the grid %" PetscInt_FMT "x%" PetscInt_FMT
          " needs %.0f rank%s, but the run has %" PetscInt_FMT,
          grid.rows, grid.columns, needed, needed == 1 ? "" : "s", ranks);
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgEstimateCost(const AbpgWorkload *workload, const AbpgMachine *machine,
                                AbpgCost *cost) {
  const AbpgWorkload *w = workload;
  RequireHere(w->rows >= 1 && w->columns >= 1 && w->entries >= 0 && w->nodes > 0 &&
                  w->ranks >= w->nodes,
              "a workload needs rows, columns, and at least as many ranks as nodes");
  PetscCall(CheckGrid(PETSC_COMM_SELF, w->grid, w->ranks));
  *cost = CostOn(w, machine, w->grid.rows > 0 ? w->grid : (AbpgGrid){w->ranks, 1});
  double least = cost->seconds / leastGain;
  for (PetscInt across = 2; IsAutomatic(w->grid) && w->length == 0 && across <= w->ranks;
       across++) {
    if (w->ranks % across) continue;
    const AbpgCost other = CostOn(w, machine, (AbpgGrid){w->ranks / across, across});
    if (other.seconds < least) *cost = other;
    least = fmin(least, other.seconds);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode CountRanks(MPI_Comm comm, AbpgWorkload *workload) {
  MPI_Comm node = MPI_COMM_NULL;
  int rank = 0;
  PetscCallMPI(MPI_Comm_split_type(comm, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &node));
  PetscCallMPI(MPI_Comm_rank(node, &rank));
  PetscCallMPI(MPI_Comm_free(&node));
  int counts[2] = {1, rank == 0};
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, counts, 2, MPI_INT, MPI_SUM, comm));
  workload->ranks = counts[0];
  workload->nodes = counts[1];
  return PETSC_SUCCESS;
}

/* The bits of the model's functions depend on the processor, so rank 0's choice counts. */
PetscErrorCode GridSettle(MPI_Comm comm, double rows, double columns, bool single, AbpgGrid *grid) {
  AbpgWorkload workload = {fmax(rows, 1), fmax(columns, 1), rows * columns,
                           (double)EntryBytes(single), .grid = *grid};
  AbpgMachine machine;
  AbpgCost cost;
  int size = 0;
  PetscCallMPI(MPI_Comm_size(comm, &size));
  PetscCall(CheckGrid(comm, *grid, size));
  if (!grid->rows) *grid = (AbpgGrid){size, 1};
  if (!IsAutomatic(*grid)) return PETSC_SUCCESS;
  PetscCall(CountRanks(comm, &workload));
  PetscCall(AbpgMachineInitialize(&machine));
  PetscCall(AbpgEstimateCost(&workload, &machine, &cost));
  *grid = cost.grid;
  PetscCallMPI(MPI_Bcast(grid, 2, MPIU_INT, 0, comm));
  return PETSC_SUCCESS;
}

PetscErrorCode GridRequireRows(MPI_Comm comm, AbpgGrid grid, const char *what) {
  int size = 0;
  PetscCallMPI(MPI_Comm_size(comm, &size));
  PetscCall(CheckGrid(comm, grid, size));
  Require(
      comm, grid.columns <= 1,
      "%s is not dense, and only a dense one lies on a grid of several columns; leave out -grid",
      what);
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgMatGetGrid(Mat A, AbpgGrid *grid) {
  Operator *op = NULL;
  int size = 0;
  PetscCall(OperatorOfMat(A, &op));
  PetscCallMPI(MPI_Comm_size(PetscObjectComm((PetscObject)A), &size));
  *grid = op && DenseGridOf(op) ? DenseGridOf(op)->shape : (AbpgGrid){size, 1};
  return PETSC_SUCCESS;
}

/* The band that explains what this run exchanges, by bisection. */
static void FitBand(AbpgWorkload *w, double exchanged) {
  double low = 0;
  double high = w->length;
  for (int step = 0; step < 50; step++) {
    w->band = (low + high) / 2;
    *(Exchanged(w) < 0.99 * exchanged ? &low : &high) = w->band;
  }
  /* Nothing tells a band that takes in all other ranks from a wider one. */
  w->band = high + w->length / (double)w->ranks > 0.95 * w->length ? w->length : high;
}

PetscErrorCode AbpgMatGetWorkload(Mat A, AbpgWorkload *workload) {
  ACQUIRED_OPERATOR(given);
  PetscCall(OperatorAcquire(A, &given));
  Operator *op = given->stored ? given->stored : given;
  const double rows = (double)op->rowLayout->N;
  const double columns = (double)op->columnLayout->N;
  const bool stored = OperatorHasEntries(op);
  double sums[2] = {op->entries, op->exchanged};
  PetscCall(ChannelSum(&op->channel, sums, 2));
  *workload = (AbpgWorkload){rows, columns, sums[0],
                             (double)(EntryBytes(op->single) + (op->sparse ? sizeof(PetscInt) : 0)),
                             op->sparse ? columns
                             : stored   ? 0
                                        : (rows + columns) / 2};
  PetscCall(CountRanks(op->channel.comm, workload));
  FitBand(workload, sums[1] / (double)workload->ranks);
  return AbpgMatGetGrid(A, &workload->grid);
}
