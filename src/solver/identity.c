#include "solver/identity.h"

#include "base/random.h"
#include "base/simd.h"
#include "operator/vector.h"
#include "solver/solver.h"

/* A sum of mixed bits, so that the order of the terms does not matter. */
static uint64_t Hash(uint64_t salt, PetscInt first, PetscInt count, const double *values) {
  uint64_t sum = 0;
  for (PetscInt k = 0; values && k < count; k++) {
    uint64_t bits =
        BitsOf(values[k] + 0.0) + 0x9e3779b97f4a7c15U * (8 * (uint64_t)(first + k) + salt);
    bits = (bits ^ bits >> 30U) * 0xbf58476d1ce4e5b9U;
    bits = (bits ^ bits >> 27U) * 0x94d049bb133111ebU;
    sum += bits ^ bits >> 31U;
  }
  return sum;
}

static uint64_t HashInUsersOrder(uint64_t salt, PetscLayout layout, const double *values) {
  uint64_t sum = 0;
  if (!LayoutIsPermuted(layout)) return Hash(salt, layout->rstart, layout->n, values);
  for (PetscInt k = 0; values && k < layout->n; k++)
    sum += Hash(salt, LayoutPlace(layout, k), 1, values + k);
  return sum;
}

static uint64_t HashBound(uint64_t salt, PetscLayout layout, const PerEntry *bound) {
  uint64_t sum = 0;
  for (PetscInt k = 0; k < layout->n; k++)
    sum += Hash(salt, LayoutPlace(layout, k), 1, &(double){Nth(bound, k)});
  return sum;
}

static PetscErrorCode Probe(Operator *op, Channel *channel, double sums[2]) {
  const RandomStream stream = {0};
  SCRATCH(pool);
  double *v = NULL;
  double *product = NULL;
  PetscCall(PoolNewAll(channel->comm, &pool, op->columns, &v));
  PetscCall(PoolNewAll(channel->comm, &pool, op->rows, &product));
  for (PetscInt j = 0; j < op->columns; j++)
    v[j] = 1 + RandomUniform(stream, 0, LayoutPlace(op->columnLayout, j));
  PetscCall(op->kind->sweep(op, channel, &(Sweep){.x = v, .product = product}));
  sums[0] = sums[1] = 0;
  for (PetscInt i = 0; i < op->rows; i++) {
    const double term = (1 + RandomUniform(stream, 1, LayoutPlace(op->rowLayout, i))) * product[i];
    sums[0] += term;
    sums[1] += fabs(term);
  }
  return ChannelSum(channel, sums, 2);
}

static bool ProbesDiffer(const double a[2], const double b[2]) {
  return !(fabs(a[0] - b[0]) <= 1e-11 * a[1]);
}

/* A sum of stored entries is off by a few roundings of |a| |u|. Any other product may be less
 * exact, and may put the rounding of its large columns into the small ones. */
static PetscErrorCode FindTolerances(const Model *model, double *ones, double *tolerances) {
  Operator *A = model->coordinates.given;
  const bool stored = OperatorIsStored(A);
  const double size = sqrt((double)A->rowLayout->N);
  Sweep squares = TransposedSweep(ones, tolerances);
  squares.squared = true;
  FillReals(ones, 1, A->rows);
  PetscCall(A->kind->sweep(A, model->channel, &squares));
  double largest = LargestMagnitude(A->columns, tolerances);
  PetscCall(ChannelMax(model->channel, &largest, 1));
  const double least = stored                                             ? 0
                       : A->traits.columnFloor > 0 || A->traits.noise > 0 ? largest
                                                                          : 1e-6 * largest;
  for (PetscInt j = 0; j < A->columns; j++)
    tolerances[j] = (stored ? 64 * DBL_EPSILON : 1e-11) * size * sqrt(fmax(tolerances[j], least));
  return PETSC_SUCCESS;
}

/* u has either sign, so that a column's mean does not drown the rest of it, and is never near 0, so
 * that every entry counts. */
static PetscErrorCode ProbeColumns(const Solver *solver, ColumnIdentity *columns) {
  const Model *model = &solver->model;
  Operator *A = model->coordinates.given;
  SCRATCH(pool);
  double *u = NULL;
  PetscCall(ModelScratch(model, &pool, A->rows, &u));
  PetscCall(ModelScratch(model, &solver->run->pool, A->columns, &columns->probes));
  for (PetscInt i = 0; i < A->rows; i++) {
    const double draw = RandomUniform((RandomStream){0}, 2, LayoutPlace(A->rowLayout, i));
    u[i] = draw < 0.5 ? draw - 1 : draw;
  }
  const Sweep sweep = TransposedSweep(u, columns->probes);
  PetscCall(A->kind->sweep(A, model->channel, &sweep));
  if (!solver->settings->resume) return PETSC_SUCCESS;
  PetscCall(ModelScratch(model, &solver->run->pool, A->columns, &columns->tolerances));
  return FindTolerances(model, u, columns->tolerances);
}

static PetscErrorCode ProbeKernel(Solver *solver, double sums[2]) {
  ACQUIRED_OPERATOR(op);
  if (solver->metric->kernel != &mahalanobisKernel) return PETSC_SUCCESS;
  PetscCall(OperatorAcquire(solver->settings->kernelInput.matrix, &op));
  return Probe(op, &solver->channel, sums);
}

PetscErrorCode HashVec(Vec v, uint64_t *hash) {
  PetscLayout layout = NULL;
  const double *values = NULL;
  if (!v) return PETSC_SUCCESS;
  PetscCall(VecGetLayout(v, &layout));
  PetscCall(VecGetArrayRead(v, &values));
  *hash = Hash(6, layout->rstart, layout->n, values);
  PetscCall(VecRestoreArrayRead(v, &values));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, hash, 1, MPI_UINT64_T, MPI_SUM, layout->comm));
  return PETSC_SUCCESS;
}

/* Weights are taken in single precision, since pow gave their last bits. */
static uint64_t HashPath(const PathSettings *path) {
  const Series *series = &path->series;
  const double choices[] = {series->term,     series->automatic,
                            path->noiseLevel, path->keepsSolutions,
                            path->foldCount,  path->foldCount > 0 ? path->seed : 0};
  uint64_t hash = series->count ? Hash(0, 0, COUNT(choices), choices) : 0;
  if (path->chi2 > 0) hash += Hash(1, 1, 1, &path->chi2);
  if (path->rule || path->holdout > 0)
    hash += Hash(1, 2, 3, (double[]){(double)path->rule, path->holdout, path->seed});
  for (int k = 0; k < series->count; k++)
    hash += Hash(7, k, 1, &(double){(float)series->weights[k]});
  return hash;
}

static uint64_t HashText(const char *text) {
  uint64_t hash = 0;
  for (PetscInt k = 0; text[k]; k++) hash += Hash(2, k, 1, &(double){text[k]});
  return hash;
}

static PetscErrorCode HashEntries(Operator *op, uint64_t *hash) {
  for (PetscInt i = 0; i < op->rows; i++) {
    Row row;
    PetscCall(op->kind->getRow(op, i, &row));
    for (PetscInt k = 0; k < row.count; k++) {
      const uint64_t salt = Hash(3, row.columns ? row.columns[k] : k, 1, &(double){1});
      if (row.values[k] != 0) *hash += Hash(salt, LayoutPlace(op->rowLayout, i), 1, row.values + k);
    }
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode IdentifyMatrix(Solver *solver, Mat K, TermIdentity *identity) {
  ACQUIRED_OPERATOR(op);
  uint64_t hash = 0;
  PetscCall(OperatorAcquire(K, &op));
  Operator *stored = op->stored ? op->stored : op;
  if (!stored->kind->getRow) return Probe(op, &solver->channel, identity->probe);
  Together(solver->channel.comm, HashEntries(stored, &hash));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &hash, 1, MPI_UINT64_T, MPI_SUM, solver->channel.comm));
  identity->hash += hash;
  return PETSC_SUCCESS;
}

/* The loss's A, b and weights have identities of their own. Ratios are taken in single precision.
 */
static PetscErrorCode IdentifyTerm(Solver *solver, const TermStatement *term, TermIdentities *all) {
  const Problem *problem = solver->problem;
  const bool isLoss = term == &problem->loss;
  const FunctionKind *h = TermFunction(term);
  const Parameters own = TermParameters(term);
  const BuiltIn *builtIn = term->K ? NULL : term->builtIn;
  Mat K = isLoss ? NULL : term->K ? term->K : term->precision;
  Vec vectors[] = {term->groups,
                   term->sigma,
                   term->offset,
                   TermReference(problem, term),
                   isLoss ? NULL : term->weights,
                   isLoss ? NULL : term->data};
  double numbers[] = {(float)term->weight,
                      (float)term->follow,
                      FunctionTakes(h, "p") ? own.p : 0,
                      FunctionTakes(h, "eps") ? own.eps : 0,
                      FunctionTakes(h, "delta") ? own.delta : 0,
                      FunctionTakes(h, "quantile") ? own.quantile : 0,
                      fmax(term->levels, 0),
                      term->precision != NULL,
                      0,
                      0,
                      0};
  for (int k = 0; builtIn && k < problem->shape.dimensions; k++)
    numbers[COUNT(numbers) - 1 - k] = (double)problem->shape.extents[k];
  TermIdentity *identity = &all->list[all->count++];
  (void)snprintf(identity->name, sizeof identity->name, "%s", term->name);
  identity->hash = Hash(0, 0, COUNT(numbers), numbers) + HashText(h->name) +
                   3 * HashText(builtIn ? builtIn->name : "");
  for (int k = 0; k < COUNT(vectors); k++) {
    uint64_t hash = 0;
    PetscCall(HashVec(vectors[k], &hash));
    identity->hash += (uint64_t)(2 * k + 5) * hash;
    all->isNew |= vectors[k] && vectors[k] != problem->groups;
  }
  all->isNew |= K || term->follow > 0 || builtIn != (h->onGrid ? &gradientOperator : NULL) ||
                (own.eps > 0 && !h->onGrid) ||
                (!isLoss && term >= problem->terms + STANDARD_TERMS - 1);
  return K ? IdentifyMatrix(solver, K, identity) : PETSC_SUCCESS;
}

/* Formats 1 to 4 have a field for each of the first five terms. */
static void IdentifyStandardTerms(const Problem *problem, Identity *identity,
                                  IdentityExtension *extension) {
  double *weights[] = {&identity->l2, &identity->lp, &identity->l1, &identity->tv,
                       &extension->group};
  for (int k = 0; k < COUNT(weights); k++) {
    const TermStatement *term = &problem->terms[k];
    *weights[k] = term->follow > 0 ? 0 : term->weight;
    if (term->weight > 0 && FunctionTakes(term->function, "p")) identity->p = term->parameters.p;
    if (term->weight == 0 || !term->function->onGrid) continue;
    identity->tvEpsilon = TermParameters(term).eps;
    for (int axis = 0; axis < problem->shape.dimensions; axis++)
      identity->extents[axis] = (double)problem->shape.extents[axis];
  }
}

static PetscErrorCode Extend(Solver *solver, IdentityExtension *extension) {
  const Problem *problem = solver->problem;
  const Series *series = &solver->abpg->path.series;
  *extension = (IdentityExtension){.intercept = problem->intercept,
                                   .standardize = problem->standardize,
                                   .pathHash = HashPath(&solver->abpg->path)};
  /* Without a threshold, an automatic path has other defaults than its series. */
  if (series->count && series->automatic &&
      (!solver->model.penalty.terms[series->term]->kind->nonsmooth || solver->run->terms.isNew))
    extension->pathHash += (uint64_t)(series->usualRatio + 2 * series->usualCount);
  PetscCall(HashVec(problem->factors, &extension->factorsHash));
  PetscCall(HashVec(solver->model.coordinates.reordered ? problem->groups : NULL,
                    &extension->groupsHash));
  PetscCall(HashVec(solver->abpg->path.folds, &extension->foldsHash));
  return ProbeKernel(solver, extension->kernelProbe);
}

PetscErrorCode IdentityMeasure(Solver *solver) {
  Run *run = solver->run;
  Identity *identity = &run->identity;
  const Model *model = &solver->model;
  const Problem *problem = solver->problem;
  const Coordinates *c = &model->coordinates;
  PetscLayout columns = c->given->columnLayout;
  uint64_t hashes[2] = {HashInUsersOrder(1, model->op->rowLayout, model->fit.givenB) +
                            HashInUsersOrder(2, model->op->rowLayout, model->fit.givenWeight) +
                            HashInUsersOrder(3, model->op->rowLayout, model->fit.givenBackground),
                        HashBound(4, columns, c->lower) + HashBound(5, columns, c->upper)};
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, hashes, 2, MPI_UINT64_T, MPI_SUM, model->channel->comm));
  *identity =
      (Identity){.rows = (double)model->op->rowLayout->N,
                 .columns = (double)columns->N,
                 .lossPower = FunctionTakes(&model->loss, "p") ? model->fit.parameters.p : 0,
                 .dataHash = hashes[0],
                 .boundsHash = hashes[1]};
  /* A complex problem is not the real one of twice its size. */
  identity->dataHash += (uint64_t)(model->fit.width + model->penalty.g->width - 2);
  (void)snprintf(identity->method, sizeof identity->method, "%s", solver->status->type);
  (void)snprintf(identity->kernel, sizeof identity->kernel, "%s", solver->status->kernel);
  (void)snprintf(identity->loss, sizeof identity->loss, "%s", solver->status->loss);
  PetscCall(IdentifyTerm(solver, &problem->loss, &run->terms));
  for (int k = 0; k < problem->termCount; k++) {
    if (model->penalty.terms[k]) PetscCall(IdentifyTerm(solver, &problem->terms[k], &run->terms));
  }
  PetscCall(Extend(solver, &run->extension));
  IdentifyStandardTerms(problem, identity, &run->extension);
  PetscCall(ProbeColumns(solver, &run->columns));
  return Probe(c->given, model->channel, identity->probe);
}

/* Between these two the default method chooses by itself, and a release may choose otherwise. */
static bool HasOwnKernel(const Identity *identity) {
  return !strncmp(identity->kernel, secantKernel.name, sizeof identity->kernel) ||
         !strncmp(identity->kernel, momentumKernel.name, sizeof identity->kernel);
}

const char *IdentityDifference(const Identity *a, const Identity *b) {
  const size_t weights = offsetof(Identity, dataHash) - offsetof(Identity, lp);
  if (a->rows != b->rows || a->columns != b->columns) return "another size";
  if (memcmp(a->loss, b->loss, sizeof a->loss) != 0 || a->lossPower != b->lossPower)
    return "another loss";
  if (memcmp((const char *)a + offsetof(Identity, lp), (const char *)b + offsetof(Identity, lp),
             weights) != 0)
    return "other penalties";
  if (ProbesDiffer(a->probe, b->probe)) return "another matrix A";
  if (a->dataHash != b->dataHash) return "other data b, weights or background";
  if (a->boundsHash != b->boundsHash) return "other bounds";
  if (memcmp(a->method, b->method, sizeof a->method) != 0) return "another method";
  if (HasOwnKernel(a) && HasOwnKernel(b)) return NULL;
  return memcmp(a->kernel, b->kernel, sizeof a->kernel) != 0 ? "another kernel" : NULL;
}

const char *IdentityExtensionDifference(const IdentityExtension *a, const IdentityExtension *b) {
  if (a->intercept != b->intercept) return a->intercept > 0 ? "an intercept" : "no intercept";
  if (a->standardize != b->standardize) return "another choice of -standardize";
  if (a->group != b->group || a->factorsHash != b->factorsHash) return "other penalties";
  if (a->groupsHash != b->groupsHash) return "other groups";
  if (a->pathHash != b->pathHash) return "another series of weights, or other options for it";
  if (a->foldsHash != b->foldsHash) return "other folds";
  return ProbesDiffer(a->kernelProbe, b->kernelProbe) ? "another kernel matrix" : NULL;
}

const char *TermsDifference(const TermIdentities *a, const TermIdentities *b) {
  for (int k = 0; k < PetscMin(PetscMax(a->count, b->count), COUNT(a->list)); k++) {
    const TermIdentity *first = &a->list[k];
    const TermIdentity *second = &b->list[k];
    if (memcmp(first, second, offsetof(TermIdentity, probe)) != 0 ||
        ProbesDiffer(first->probe, second->probe))
      return b->count >= a->count ? second->name : first->name;
  }
  return NULL;
}
