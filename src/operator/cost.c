#include "operator/cost.h"

#include "operator/stored/dense.h"

/* The small solves and the calls of an iteration, which no rank shares with another. */
static const double fixedSeconds = 2e-5;

/* A message that is started beside others costs this share of the latency. */
static const double overlappedShare = 1.0 / 8;

/* Rows are the simpler grid, so another has to be clearly faster. */
static const double leastGain = 1.05;

/* A fragment of a row on a grid costs the sweep as much as so many bytes of A. */
static const double fragmentBytes = 48;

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

static double Peers(const AbpgWorkload *w) {
  const double ranks = (double)w->ranks;
  return fmin(fmin(2 * ceil(w->band / 2 / (w->length / ranks)), ranks - 1), Exchanged(w));
}

/* So many exchanges, in each of which a rank sends this, and a share of it leaves the node. */
static void Exchanges(Account a, double count, Traffic each, double crossing) {
  const double latency = crossing > 0 ? a.machine->latency : a.machine->localLatency;
  Send(a, count * each.values, crossing);
  a.cost->communicationSeconds += count * latency * (1 + overlappedShare * each.messages);
  a.cost->rounds += count;
}

/* Of a sparse product by rows. */
static void AddExchanges(Account a, const AbpgWorkload *w) {
  const double own = w->length / (double)w->ranks;
  Exchanges(a, 2, (Traffic){Exchanged(w), Peers(w)},
            fmin(w->band / (2 * a.perNode * own), 1 - 1 / (double)w->nodes));
}

/* On a grid, a rank meets a share of its grid column's x, and has a fragment of a share of its grid
 * row's rows. Neither is more than its entries, nor the first more than it meets by rows. */
static void AddGridExchanges(Account a, const AbpgWorkload *w, AbpgGrid grid) {
  const double down = (double)grid.rows;
  const double across = (double)grid.columns;
  const double ranks = (double)w->ranks;
  const double width = w->columns / across;
  const double met =
      fmin(width * -expm1(-w->entries / ranks / width), Exchanged(w) + w->columns / ranks);
  const double fragments = w->rows / down * -expm1(-w->entries / w->rows / across);
  if (down > 1)
    Exchanges(a, 2, (Traffic){met * (1 - 1 / down), down - 1},
              1 - fmax(1 / (double)w->nodes, 1 / down));
  Exchanges(a, 2, (Traffic){fragments * (1 - 1 / across), across - 1},
            fmax(1 - a.perNode / across, 0));
  a.cost->sweepSeconds += fragments * fragmentBytes / a.machine->sweepRate;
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
    if (w->length > 0 && grid.columns == 1) AddExchanges(a, w);
    if (w->length > 0 && grid.columns > 1) AddGridExchanges(a, w, grid);
    if (w->length > 0) Send(a, SEARCH_SUMS * (1 - 1 / ranks), Stages(a, 1, ranks, a.perNode));
    if (!(w->length > 0)) AddDense(a, w, grid);
    Send(a, PLAN_NUMBERS * (1 - 1 / ranks), Stages(a, 1, ranks, a.perNode));
    SumEverywhere(a, 1, CERTIFICATE_SUMS + 2 * pairs * (pairs + 2), ranks, a.perNode);
    cost.rounds += 2 + (w->length > 0);
  }
  cost.seconds = cost.sweepSeconds + cost.vectorSeconds + cost.communicationSeconds;
  return cost;
}

PetscErrorCode GridFits(MPI_Comm comm, AbpgGrid grid, PetscInt ranks) {
  const double needed = (double)grid.rows * (double)grid.columns;
  Require(comm,
          GridIsAutomatic(grid) || (!grid.rows && !grid.columns) ||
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
  PetscCall(GridFits(PETSC_COMM_SELF, w->grid, w->ranks));
  *cost = CostOn(w, machine, w->grid.rows > 0 ? w->grid : (AbpgGrid){w->ranks, 1});
  double least = cost->seconds / leastGain;
  for (PetscInt across = 2; GridIsAutomatic(w->grid) &&
                            (w->length == 0 || w->length == w->columns) && across <= w->ranks;
       across++) {
    if (w->ranks % across) continue;
    const AbpgCost other = CostOn(w, machine, (AbpgGrid){w->ranks / across, across});
    if (other.seconds < least) *cost = other;
    least = fmin(least, other.seconds);
  }
  return PETSC_SUCCESS;
}

/* A rank's cells are a cube, of which there are so many along each side of the mesh. */
static double MeshNeighbours(double ranks) {
  return pow(3 - 2 / cbrt(ranks), 3) - 1;
}

static double InnerFaces(double ranks) {
  return 1 - 1 / cbrt(ranks);
}

/* How a rank's exchanges grow from one workload to another. */
static Traffic MeshGrowth(const AbpgWorkload *from, const AbpgWorkload *to) {
  const double before = (double)from->ranks;
  const double after = (double)to->ranks;
  const double cells = to->columns / after / (from->columns / before);
  return (Traffic){pow(cells, 2.0 / 3) * InnerFaces(after) / InnerFaces(before),
                   MeshNeighbours(after) / MeshNeighbours(before)};
}

static void AddCounted(Account a, AbpgMessages counted, double rounds, Traffic growth,
                       double crossing) {
  if (!(counted.rounds > 0)) return;
  const Traffic each = {counted.bytes / sizeof(double) / counted.rounds * growth.values / rounds,
                        counted.messages / counted.rounds * growth.messages};
  Exchanges(a, rounds * counted.rounds, each, crossing);
}

PetscErrorCode AbpgEstimateMeshCost(const AbpgWorkload *measured, const AbpgTraffic *traffic,
                                    const AbpgWorkload *workload, const AbpgMachine *machine,
                                    AbpgCost *cost, PetscReal *multigridSeconds) {
  const double ranks = (double)workload->ranks;
  const double nodes = (double)workload->nodes;
  RequireHere(measured->ranks > 1 && measured->columns >= 1,
              "the traffic must be that of a run on several ranks");
  AbpgWorkload byRows = *workload;
  byRows.grid = (AbpgGrid){0};
  PetscCall(AbpgEstimateCost(&byRows, machine, cost));
  *multigridSeconds = 0;
  if (ranks == 1) return PETSC_SUCCESS;
  *cost = (AbpgCost){0, cost->sweepSeconds, cost->vectorSeconds, .grid = cost->grid};
  const Account a = {machine, ranks / nodes, cost};
  const Traffic growth = MeshGrowth(measured, workload);
  /* A node's cubes make a larger cube, and only its faces leave the node. */
  const double crossing = InnerFaces(nodes) / InnerFaces(ranks) / cbrt(a.perNode);
  const double levels = log1p(workload->columns) / log1p(measured->columns);
  AddCounted(a, traffic->multigrid, levels, growth, crossing);
  *multigridSeconds = cost->communicationSeconds;
  AddCounted(a, traffic->halos, 1, growth, crossing);
  Send(a, traffic->sums.bytes / sizeof(double) * log(ranks) / log((double)measured->ranks),
       Stages(a, traffic->sums.rounds, ranks, a.perNode));
  cost->rounds += traffic->sums.rounds;
  cost->seconds = cost->sweepSeconds + cost->vectorSeconds + cost->communicationSeconds;
  return PETSC_SUCCESS;
}

/* By bisection. */
void FitBand(AbpgWorkload *w, double exchanged) {
  double low = 0;
  double high = w->length;
  for (int step = 0; step < 50; step++) {
    w->band = (low + high) / 2;
    *(Exchanged(w) < 0.99 * exchanged ? &low : &high) = w->band;
  }
  /* Nothing tells a band that takes in all other ranks from a wider one. */
  w->band = high + w->length / (double)w->ranks > 0.95 * w->length ? w->length : high;
}
