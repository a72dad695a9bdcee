/* The model is linear in each latency and in the inverse of each rate, so least squares fits them.
 */
#include "cli/study.h"

PetscErrorCode StudyCost(const Measurement *run, const AbpgWorkload *workload,
                         const AbpgMachine *machine, AbpgCost *cost, double *hidden) {
  *hidden = 0;
  if (!run || !run->onMesh) return AbpgEstimateCost(workload, machine, cost);
  return AbpgEstimateMeshCost(&run->workload, &run->traffic, workload, machine, cost, hidden);
}

static PetscErrorCode FitWork(int count, const Measurement *runs, AbpgMachine *machine) {
  AbpgMachine unit = *machine;
  double logRate = 0;
  double vector[2] = {0, 0};
  unit.sweepRate = 1;
  for (const Measurement *m = runs; m < runs + count; m++) {
    AbpgCost cost;
    AbpgCost more;
    double hidden = 0;
    unit.vectorSeconds = 0;
    PetscCall(StudyCost(m, &m->workload, &unit, &cost, &hidden));
    unit.vectorSeconds = 1;
    PetscCall(StudyCost(m, &m->workload, &unit, &more, &hidden));
    const double entries = (more.vectorSeconds - cost.vectorSeconds) / m->seconds;
    logRate += log(cost.sweepSeconds / (m->sweep * m->seconds)) / count;
    vector[0] += entries * (m->vector + m->search -
                            (cost.vectorSeconds + hidden + m->seconds - m->usual) / m->seconds);
    vector[1] += entries * entries;
  }
  if (isfinite(logRate)) machine->sweepRate = exp(logRate);
  machine->vectorSeconds = fmax(vector[0] / vector[1], 0);
  return PETSC_SUCCESS;
}

/* The seconds of communication with one kind of link's latency and time a byte scaled. */
static PetscErrorCode Scaled(const Measurement *m, AbpgMachine machine, bool network,
                             const double factors[2], double *seconds) {
  AbpgCost cost;
  *(network ? &machine.latency : &machine.localLatency) *= factors[0];
  *(network ? &machine.bandwidth : &machine.localBandwidth) /= factors[1];
  PetscCall(StudyCost(m, &m->workload, &machine, &cost, seconds));
  *seconds = cost.communicationSeconds - *seconds;
  return PETSC_SUCCESS;
}

/* The errors are relative to the iteration. Where the runs cannot tell latency from bandwidth, a
 * slight pull towards one factor for both decides. */
static PetscErrorCode FitLink(int count, const Measurement *runs, bool network,
                              AbpgMachine *machine, bool *fitted) {
  static const double probes[3][2] = {{0, 0}, {1, 0}, {0, 1}};
  double g[2][3] = {{0}}; /* the normal equations */
  for (const Measurement *m = runs; m < runs + count; m++) {
    double t[3];
    if (m->workload.ranks == 1 || network != (m->workload.nodes > 1)) continue;
    for (int k = 0; k < 3; k++) PetscCall(Scaled(m, *machine, network, probes[k], &t[k]));
    const double row[3] = {t[1] - t[0], t[2] - t[0], m->communication * m->seconds - t[0]};
    for (int k = 0; k < 6; k++)
      g[k / 3][k % 3] += row[k / 3] * row[k % 3] / (m->seconds * m->seconds);
  }
  const double pull = 1e-3 * sqrt(g[0][0] * g[1][1]);
  const double off = g[0][1] - pull;
  const double determinant = (g[0][0] + pull) * (g[1][1] + pull) - off * off;
  double latency = ((g[1][1] + pull) * g[0][2] - off * g[1][2]) / determinant;
  double slowness = ((g[0][0] + pull) * g[1][2] - off * g[0][2]) / determinant;
  if (!(latency > 0 && slowness > 0))
    latency = slowness = (g[0][2] + g[1][2]) / (g[0][0] + 2 * g[0][1] + g[1][1]);
  *fitted = latency > 0 && isfinite(latency);
  if (!*fitted) return PETSC_SUCCESS;
  *(network ? &machine->latency : &machine->localLatency) *= latency;
  *(network ? &machine->bandwidth : &machine->localBandwidth) /= slowness;
  return PETSC_SUCCESS;
}

PetscErrorCode StudyFit(int count, const Measurement *runs, AbpgMachine *machine) {
  bool local = false;
  bool network = false;
  const bool given = IsGiven("-latency") || IsGiven("-bandwidth");
  PetscCall(FitLink(count, runs, false, machine, &local));
  if (!given) PetscCall(FitLink(count, runs, true, machine, &network));
  if (count) PetscCall(FitWork(count, runs, machine));
  Say("sweep    %.3g GB/s a rank, and %.3g ns for an entry of x (%s)\n", 1e-9 * machine->sweepRate,
      1e9 * machine->vectorSeconds, count ? "fitted" : "assumed");
  Say("node     %.3g us, and %.3g GB/s a rank (%s)\n", 1e6 * machine->localLatency,
      1e-9 * machine->localBandwidth, local ? "fitted" : "assumed");
  Say("network  %.3g us, and %.3g GB/s a node (%s)\n\n", 1e6 * machine->latency,
      1e-9 * machine->bandwidth, network ? "fitted" : "assumed");
  return PETSC_SUCCESS;
}
