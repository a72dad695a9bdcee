#include "objective/placement.h"

#include "objective/memory.h"
#include "objective/rows.h"
#include "operator/vector.h"

#define FOR_TERMS(problem, k) for (int k = 0; k < (problem)->termCount; k++)

/* Where this share of the cells has no data, total variation must fill them in by itself. A metric
 * that has its matrix does that far sooner, for so many vectors on each axis of the grid. */
static const double manyEmpty = 0.2, vectorsPerAxis = 60;

static bool IsFast(Place place) {
  return place >= IN_PROX && place <= SEPARABLE;
}

/* The first term in a place, or -1. */
static int Find(const Problem *problem, const Placement *p, Place place) {
  FOR_TERMS (problem, k) {
    if (p->places[k] == place) return k;
  }
  return -1;
}

static PetscErrorCode BestPlace(const TermStatement *term, const FunctionKind *h, bool hasShape,
                                Place *place) {
  double least = 1;
  *place = term->precision ? QUADRATIC_FORM : MAPPED;
  if (term->precision || term->data || term->K) return PETSC_SUCCESS;
  if (term->builtIn == &gradientOperator && h->onGrid && hasShape && !term->weights &&
      !term->groups)
    *place = ON_GRID;
  if (term->builtIn || !h->onEntries) return PETSC_SUCCESS;
  if (h->onBlocks && term->weights) PetscCall(VecMin(term->weights, NULL, &least));
  if (least > 0) *place = h->onBlocks ? ON_BLOCKS : h->nonsmooth ? IN_PROX : SEPARABLE;
  return PETSC_SUCCESS;
}

/* A loss with a start of its own has a domain or a symmetry about x = 0. */
static bool MayMoveOrigin(const Problem *problem) {
  const Custom *own = &problem->custom;
  bool may = !problem->keepsOrigin && !own->smooth && !own->prox && !own->blockProx &&
             !TermFunction(&problem->loss)->start;
  FOR_TERMS (problem, k)
    may &= problem->terms[k].weight == 0 || !TermFunction(&problem->terms[k])->start;
  return may;
}

static void ChooseOrigin(const Problem *problem, Placement *p) {
  for (Place place = IN_PROX; MayMoveOrigin(problem) && place <= QUADRATIC_FORM; place++) {
    FOR_TERMS (problem, k) {
      if (p->places[k] != place || problem->terms[k].data) continue;
      p->reference = TermReference(problem, &problem->terms[k]);
      return;
    }
  }
}

/* The fast places have room for one term each, or a few separable ones. */
static void MapSurplus(const Problem *problem, Placement *p) {
  int counts[SEPARABLE + 1] = {0};
  FOR_TERMS (problem, k) {
    const Place place = p->places[k];
    if (!IsFast(place)) continue;
    if (TermReference(problem, &problem->terms[k]) != p->reference ||
        ++counts[place] > (place == SEPARABLE ? MOST_SEPARABLE : 1))
      p->places[k] = MAPPED;
  }
}

static void MapForHessian(const Problem *problem, Placement *p) {
  FOR_TERMS (problem, k) {
    const Place place = p->places[k];
    const bool curved =
        place == ON_GRID || (place == SEPARABLE && !p->kinds[k]->separable->quadratic);
    const bool norm = place == IN_PROX || place == ON_BLOCKS;
    if ((curved && problem->mapsCurved) || (norm && problem->mapsNorms)) p->places[k] = MAPPED;
  }
}

PetscErrorCode PlacementChoose(const Problem *problem, Model *model, Placement *p) {
  MPI_Comm comm = model->channel->comm;
  *p = (Placement){0};
  FOR_TERMS (problem, k) {
    const TermStatement *term = &problem->terms[k];
    FunctionKind h;
    if (term->weight == 0) continue;
    PetscCall(TermCheck(comm, term));
    PetscCall(TermCompleteFunction(comm, term, WidthOf(model->op->columnLayout), &h));
    PetscCall(BestPlace(term, &h, problem->shape.dimensions > 0, &p->places[k]));
    p->kinds[k] = p->places[k] == ON_GRID ? h.onGrid : h.onEntries;
    model->convex &= h.convex;
    model->analytic &= !term->callbacks.loss && !term->callbacks.prox;
  }
  ChooseOrigin(problem, p);
  MapSurplus(problem, p);
  MapForHessian(problem, p);
  const int blocked = Find(problem, p, ON_BLOCKS);
  Require(comm, !problem->custom.blockProx || problem->groups,
          "the block term needs the groups, -groups FILE");
  p->groups = blocked >= 0                ? problem->terms[blocked].groups
              : problem->custom.blockProx ? problem->groups
                                          : NULL;
  const int first = Find(problem, p, Find(problem, p, IN_PROX) >= 0 ? IN_PROX : SEPARABLE);
  if (first >= 0) p->first = &problem->terms[first];
  return PETSC_SUCCESS;
}

/* On the solver's entries. `term` may be NULL. */
static PetscErrorCode ReadFactors(const Setting *setting, const TermStatement *term,
                                  double *factors) {
  const Model *model = setting->model;
  PetscLayout layout = setting->input.layout;
  Vec shared = term ? TermPenaltyFactors(setting->problem, term) : setting->problem->factors;
  SCRATCH(pool);
  double *given = NULL;
  PetscCall(ModelScratch(model, &pool, layout->n, &given));
  FillReals(given, 1, layout->n);
  if (shared)
    PetscCall(ReadChecked(shared, "the penalty factors", layout, NONNEGATIVE, NULL, given));
  if (term && term->weights) {
    double *own = NULL;
    PetscCall(ModelScratch(model, &pool, layout->n, &own));
    PetscCall(ReadInOrder(term->weights, TermLabel(term, "weights").text, LayoutOrder(layout),
                          NONNEGATIVE, NULL, own));
    Multiply(layout->n, given, own, given);
  }
  return CoordinatesImport(&model->coordinates, given, false, 0, factors);
}

static bool HasOwnFactors(const Problem *problem, const Placement *p, const TermStatement *term) {
  return term->weights != p->first->weights ||
         TermPenaltyFactors(problem, term) != TermPenaltyFactors(problem, p->first);
}

/* The gap of the terms on entries needs them all to leave the same entries free. */
static PetscErrorCode MapOtherSupports(const Setting *setting, Placement *p) {
  const Model *model = setting->model;
  FOR_TERMS (setting->problem, k) {
    const TermStatement *term = &setting->problem->terms[k];
    SCRATCH(pool);
    double *own = NULL;
    double differs = 0;
    if (p->places[k] != SEPARABLE || !HasOwnFactors(setting->problem, p, term)) continue;
    PetscCall(ModelScratch(model, &pool, model->columns, &own));
    PetscCall(ReadFactors(setting, term, own));
    for (PetscInt j = 0; j < model->columns; j++)
      differs += (own[j] > 0) != (Nth(model->penalty.factor, j) > 0);
    PetscCall(ChannelSum(model->channel, &differs, 1));
    if (differs > 0) p->places[k] = MAPPED;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode HasManyEmptyCells(const Setting *setting, bool *has) {
  const Model *model = setting->model;
  Operator *A = model->coordinates.given;
  SCRATCH(pool);
  double *squares = NULL;
  double empty = 0;
  *has = false;
  if (!A->sparse || !A->kind->getRow || !model->loss.ofResidual) return PETSC_SUCCESS;
  PetscCall(ModelScratch(model, &pool, A->columns, &squares));
  PetscCall(OperatorColumnSquares(A, model->channel, model->fit.weight, squares));
  for (PetscInt j = 0; j < A->columns; j++) empty += squares[j] == 0;
  PetscCall(ChannelSum(model->channel, &empty, 1));
  if (empty < manyEmpty * ModelAllCoefficients(model)) return PETSC_SUCCESS;
  return VectorsFit(model, (Vectors){vectorsPerAxis * setting->problem->shape.dimensions}, has);
}

/* Without smoothing, the fused form needs a diagonal metric and is judged by its gap. */
static PetscErrorCode MapGridUnlessAlone(const Setting *setting, Placement *p) {
  const Problem *problem = setting->problem;
  const Model *model = setting->model;
  const int k = Find(problem, p, ON_GRID);
  bool assembles = problem->assembles;
  if (k < 0) return PETSC_SUCCESS;
  if (problem->mayAssemble && !assembles && !p->groups && model->convex && model->analytic)
    PetscCall(HasManyEmptyCells(setting, &assembles));
  const bool complexIntercept = problem->intercept && model->fit.width == 2;
  const bool alone = !p->groups && !complexIntercept && !model->loss.nonsmooth &&
                     Find(problem, p, MAPPED) < 0 && Find(problem, p, QUADRATIC_FORM) < 0;
  const bool smoothed = TermParameters(&problem->terms[k]).eps > 0;
  if (assembles || !alone ||
      !(smoothed || (model->convex && model->analytic && !problem->couplesMetric)))
    p->places[k] = MAPPED;
  return PETSC_SUCCESS;
}

static PetscErrorCode Hold(const TermStatement *term, bool all, const PetscInt *places,
                           Penalty *g) {
  for (PetscInt j = 0; j < g->count; j++) {
    if (places[j] < 0 || (!all && Nth(g->factor, j) == 0)) continue;
    RequireHere(Nth(g->lower, j) <= 0 && Nth(g->upper, j) >= 0,
                "-%s auto: the bounds keep entry %" PetscInt_FMT
                " (counting from 1) from 0; give FROM:TO:COUNT",
                term->name, places[j] + 1);
    g->lower->values[j] = g->upper->values[j] = 0;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode PlacementSetFactors(const Setting *setting, Placement *p) {
  Model *model = setting->model;
  const int held = setting->problem->held - 1;
  SCRATCH(pool);
  PetscInt *places = NULL;
  PetscCall(
      PerEntryCreate(model->channel->comm, model->pool, model->columns, &model->penalty.factor));
  PetscCall(ReadFactors(setting, p->first, model->penalty.factor->values));
  PetscCall(MapOtherSupports(setting, p));
  PetscCall(MapGridUnlessAlone(setting, p));
  if (held < 0) return PETSC_SUCCESS;
  PetscCall(ModelScratch(model, &pool, model->columns, &places));
  PetscCall(CoordinatesPlaces(&model->coordinates, places));
  Together(model->channel->comm, Hold(&setting->problem->terms[held], p->places[held] == ON_BLOCKS,
                                      places, &model->penalty));
  return PETSC_SUCCESS;
}

PetscErrorCode PlacementAddMapped(const Setting *setting, const Placement *p) {
  FOR_TERMS (setting->problem, k) {
    const TermStatement *term = &setting->problem->terms[k];
    Term **made = &setting->model->penalty.terms[k];
    if (p->places[k] == MAPPED) PetscCall(MappedCreate(setting, term, made));
    if (p->places[k] == QUADRATIC_FORM) PetscCall(QuadraticFormCreate(setting, term, made));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadBlockWeights(const Setting *setting, const TermStatement *term,
                                       Blocks *blocks) {
  const Model *model = setting->model;
  const int width = setting->input.width;
  SCRATCH(pool);
  PetscInt *places = NULL;
  double *weights = NULL;
  double *own = NULL;
  Grouping g = {{blocks->starts[blocks->count] / width, setting->input.layout->N / width, width},
                blocks->count};
  PetscCall(ModelScratch(model, &pool, model->columns, &places));
  PetscCall(ModelScratch(model, &pool, model->columns, &weights));
  PetscCall(ModelScratch(model, &pool, g.count + 1, &g.starts));
  PetscCall(ModelNew(model, g.count, &own));
  PetscCall(CoordinatesPlaces(&model->coordinates, places));
  for (PetscInt i = 0; i < g.order.count; i++) places[i] = places[i * width] / width;
  for (PetscInt k = 0; k <= g.count; k++) g.starts[k] = blocks->starts[k] / width;
  g.order.places = places;
  PetscCall(GroupingReadWeights(model->channel->comm, term, g, true, weights));
  for (PetscInt k = 0; k < g.count; k++) own[k] = weights[blocks->starts[k]];
  blocks->weights = own;
  return PETSC_SUCCESS;
}

static PetscErrorCode AddFast(const Setting *setting, const Placement *p, int k) {
  const TermStatement *term = &setting->problem->terms[k];
  Model *model = setting->model;
  double *factors = NULL;
  if (p->places[k] == SEPARABLE && HasOwnFactors(setting->problem, p, term)) {
    PetscCall(ModelNew(model, model->columns, &factors));
    PetscCall(ReadFactors(setting, term, factors));
  }
  return PenaltyAdd(&model->penalty,
                    (Term){p->kinds[k], term->weight, TermParameters(term), factors},
                    &setting->input, &model->penalty.terms[k]);
}

PetscErrorCode PlacementAddOthers(Setting *setting, const Placement *p) {
  const Problem *problem = setting->problem;
  const Reordered *sorted = (const Reordered *)setting->model->coordinates.reordered;
  Penalty *penalty = &setting->model->penalty;
  const int inner = Find(problem, p, IN_PROX);
  const int blocked = Find(problem, p, ON_BLOCKS);
  Term *bounds = NULL;
  if (sorted) penalty->blocks = (Blocks){sorted->blocks, sorted->starts, NULL, sorted->labels};
  if (blocked >= 0 && problem->terms[blocked].weights)
    PetscCall(ReadBlockWeights(setting, &problem->terms[blocked], &penalty->blocks));
  PetscCall(PenaltyBegin(penalty, inner >= 0, &setting->input));
  /* The first part of g keeps the bounds, so it is there without a weight too. */
  PetscCall(inner >= 0 ? AddFast(setting, p, inner)
                       : PenaltyAdd(penalty, (Term){&l1Term}, &setting->input, &bounds));
  FOR_TERMS (problem, k) {
    if (IsFast(p->places[k]) && k != inner) PetscCall(AddFast(setting, p, k));
  }
  return PenaltyFinish(penalty, &setting->input);
}
