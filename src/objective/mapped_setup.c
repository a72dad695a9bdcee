/* From a term's statement to its operator on the solver's entries, and its data on that one's rows.
 */
#include "base/capacity.h"
#include "objective/mapped.h"
#include "objective/rows.h"
#include "operator/stored/generated.h"
#include "operator/vector.h"
#include "operator/wrappers/chain.h"

/* The term's own vectors for each row. */
enum { ROW_VECTORS = 8 };

static PetscErrorCode Wrap(AbpgComplexForm form, Mat *K) {
  MAT(inner);
  inner = *K;
  *K = NULL;
  return AbpgMatCreateComplex(inner, form, K);
}

PetscErrorCode AdaptMatrix(const Model *model, const char *option, Mat given, Mat *K) {
  PetscLayout x = model->coordinates.user->columnLayout;
  Operator *op = NULL;
  PetscInt columns = 0;
  PetscCall(OperatorOfMat(given, &op));
  PetscCall(MatGetSize(given, NULL, &columns));
  const int width = op ? WidthOf(op->columnLayout) : 1;
  Require(model->channel->comm, columns / width == x->N / WidthOf(x),
          "%s has %" PetscInt_FMT " columns, but x has %" PetscInt_FMT " entries", option,
          columns / width, x->N / WidthOf(x));
  PetscCall(MatChain(given, K));
  if (width == WidthOf(x)) return PETSC_SUCCESS;
  return Wrap(width == 1 ? ABPG_COMPLEX_OF_REAL : ABPG_COMPLEX_REAL_X, K);
}

PetscErrorCode ReadReference(const Setting *setting, const TermStatement *statement,
                             double *reference) {
  const Coordinates *c = &setting->model->coordinates;
  Vec from = TermReference(setting->problem, statement);
  SCRATCH(pool);
  double *given = NULL;
  PetscCall(ModelScratch(setting->model, &pool, c->given->columns, &given));
  if (from) {
    PetscCall(ReadInOrder(
        from, statement->reference ? TermLabel(statement, "reference").text : "-reference",
        LayoutOrder(c->given->columnLayout), ANY_FINITE, NULL, given));
  }
  return CoordinatesImport(c, given, false, 0, reference);
}

static PetscErrorCode CreateBuiltIn(const Setting *setting, const TermStatement *statement,
                                    Mat *K) {
  const Order x = LayoutOrder(setting->model->coordinates.user->columnLayout);
  MPI_Comm comm = setting->model->channel->comm;
  __attribute__((cleanup(PetscLayoutDestroy))) PetscLayout pixels = NULL;
  MAT(real);
  Require(comm, setting->problem->shape.dimensions > 0,
          "%s: the operator %s needs the shape of x: give -shape, such as -shape %" PetscInt_FMT
          " for a signal or -shape ROWS,COLUMNS for an image; or give a matrix as %s",
          TermLabel(statement, NULL).text, statement->builtIn->name, x.total,
          TermLabel(statement, "operator").text);
  PetscCall(PetscLayoutCreateFromSizes(comm, x.count, x.total, 1, &pixels));
  PetscCall(statement->builtIn->create(statement->builtIn, pixels, setting->problem->shape,
                                       statement->levels, &real));
  return AdaptMatrix(setting->model, statement->builtIn->name, real, K);
}

/* The rows of a pixel are a block, and the user counts them in another order. */
static PetscErrorCode GroupByPixel(const Model *model, int components, Pool *pool, Grouping *g) {
  const PetscInt pixels = g->order.total / components;
  PetscInt *places = NULL;
  g->count = g->order.count / components;
  PetscCall(ModelScratch(model, pool, g->order.count, &places));
  PetscCall(ModelScratch(model, pool, g->count + 1, &g->starts));
  PetscCall(ModelScratch(model, pool, g->count, &g->numbers));
  for (PetscInt i = 0; i < g->order.count; i++) {
    g->numbers[i / components] = OrderPlace(g->order, i) / components;
    places[i] = i % components * pixels + g->numbers[i / components];
  }
  for (PetscInt k = 0; k <= g->count; k++) g->starts[k] = k * components;
  g->order.places = places;
  return PETSC_SUCCESS;
}

static PetscErrorCode GroupByLabel(const Model *model, const TermStatement *statement, Pool *pool,
                                   Grouping *g, Mat *K) {
  const int width = g->order.width;
  MAT(selection);
  PetscLayout rows = NULL;
  PetscInt *picked = NULL;
  PetscInt *reals = NULL;
  PetscCall(MatGetLayouts(*K, &rows, NULL));
  PetscCall(GroupingSort(model->channel->comm, statement, pool, g, &picked));
  PetscCall(ModelScratch(model, pool, g->order.count * width, &reals));
  for (PetscInt i = 0; i < g->order.count * width; i++)
    reals[i] = picked[i / width] * width + i % width;
  PetscCall(MatCreateSelection(g->order.count * width, rows, reals, NULL, &selection));
  return MatChain(selection, K);
}

static PetscErrorCode SetUpOperator(const Setting *setting, const TermStatement *statement,
                                    Pool *pool, Mapped *m, Grouping *g) {
  const Model *model = setting->model;
  const BuiltIn *builtIn = statement->K ? NULL : statement->builtIn;
  Operator *op = NULL;
  PetscLayout rows = setting->input.layout;
  if (statement->K)
    PetscCall(AdaptMatrix(model, TermLabel(statement, "operator").text, statement->K, &m->K));
  if (builtIn) PetscCall(CreateBuiltIn(setting, statement, &m->K));
  const int block =
      builtIn && builtIn->components ? builtIn->components(setting->problem->shape) : 0;
  PetscCall(CoordinatesFollow(&model->coordinates, PetscMax(block, 1), &m->K));
  if (m->K) PetscCall(OperatorOfMat(m->K, &op));
  if (m->K) PetscCall(MatGetLayouts(m->K, &rows, NULL));
  const int width = !m->K ? setting->input.width : op ? WidthOf(op->rowLayout) : 1;
  *g = (Grouping){{rows->n / width, rows->N / width, width, rows->rstart / width,
                   op ? LayoutPlaces(op->rowLayout) : NULL}};
  PetscCall(RequireMemory(model->channel->comm, ROW_VECTORS * sizeof(double) * (double)rows->n,
                          TermLabel(statement, NULL).text));
  PetscCall(CoordinatesCompose(&model->coordinates, statement->data, &m->K));
  if (block) PetscCall(GroupByPixel(model, block, pool, g));
  if (statement->groups) PetscCall(GroupByLabel(model, statement, pool, g, &m->K));
  m->base.sparse = !statement->data && !(builtIn && builtIn->taps);
  return OperatorAcquire(m->K, &m->fit.op);
}

static PetscErrorCode SetUpWeights(const Setting *setting, const TermStatement *statement,
                                   Grouping g, Fit *fit) {
  Vec factors = TermPenaltyFactors(setting->problem, statement);
  const int width = g.order.width;
  PetscInt *starts = NULL;
  PetscCall(
      GroupingReadWeights(fit->channel->comm, statement, g, fit->function->onBlocks, fit->weight));
  if (factors) {
    PetscCall(ReadInOrder(factors, "-penalty_factor", g.order, NONNEGATIVE, NULL, fit->b));
    Multiply(fit->op->rows, fit->weight, fit->b, fit->weight);
    FillReals(fit->b, 0, fit->op->rows);
  }
  if (!fit->function->onBlocks || !g.starts) return PETSC_SUCCESS;
  PetscCall(FitNew(fit, fit->pool, g.count + 1, &starts));
  for (PetscInt k = 0; k < g.count; k++) {
    const PetscInt size = g.starts[k + 1] - g.starts[k];
    double *weight = fit->weight + starts[k];
    starts[k + 1] = g.starts[k + 1] * width;
    if (fit->function->scalesWithSize) Scale(size * width, sqrt((double)size), weight, weight);
  }
  fit->starts = starts;
  return PETSC_SUCCESS;
}

/* A loss's domain does not bound the intercept, which only the main loss has. */
static PetscErrorCode SetUpData(const Setting *setting, const TermStatement *statement, Order order,
                                Fit *fit) {
  const Label data = TermLabel(statement, "data");
  const PetscInt appended = setting->model->op->appended;
  double *lower = fit->lower->values + ModelCoefficients(setting->model);
  const double bound = appended ? *lower : 0;
  PetscCall(PoolCopyTextAll(fit->channel->comm, fit->pool, data.text, &fit->dataName));
  PetscCall(ReadInOrder(statement->data, data.text, order, ANY_FINITE, fit->weight, fit->b));
  PetscCall(FitReadErrors(fit, statement, order));
  if (fit->function->prepare) PetscCall(fit->function->prepare(fit));
  FillReals(lower, bound, appended);
  return FitFinish(fit, setting->origin, true);
}

static PetscErrorCode SetUpReference(const Setting *setting, const TermStatement *statement,
                                     Mapped *m) {
  Vec reference = TermReference(setting->problem, statement);
  if (reference == setting->reference && m->function.ofResidual)
    return FitFinish(&m->fit, NULL, false);
  PetscCall(ReadReference(setting, statement, m->image));
  PetscCall(OperatorApply(m->fit.op, m->fit.channel, false, (Sweep){m->image, m->fit.b}));
  return FitFinish(&m->fit, setting->origin, false);
}

PetscErrorCode MappedCreate(const Setting *setting, const TermStatement *statement, Term **made) {
  Model *model = setting->model;
  SCRATCH(pool);
  Grouping grouping;
  PetscCall(
      PenaltyAdd(&model->penalty, (Term){&mappedTerm, statement->weight}, &setting->input, made));
  Mapped *m = (Mapped *)*made;
  Fit *fit = &m->fit;
  *fit = (Fit){&m->function,
               NULL,
               model->channel,
               model->pool,
               .parameters = TermParameters(statement),
               .lower = model->penalty.lower,
               .upper = model->penalty.upper};
  PetscCall(PoolCopyTextAll(model->channel->comm, model->pool,
                            TermLabel(statement, "operator").text, &fit->matrixName));
  PetscCall(SetUpOperator(setting, statement, &pool, m, &grouping));
  fit->width = grouping.order.width;
  PetscCall(TermCompleteFunction(model->channel->comm, statement, fit->width, &m->function));
  FunctionUseEnvelope(&m->function);
  double **arrays[] = {&fit->b, &fit->weight, &m->z, &m->w, &m->u, &m->c};
  for (int k = 0; k < COUNT(arrays); k++) PetscCall(ModelNew(model, fit->op->rows, arrays[k]));
  PetscCall(ModelNew(model, model->columns, &m->image));
  PetscCall(SetUpWeights(setting, statement, grouping, fit));
  PetscCall(FitCheckMissing(fit));
  PetscCall(statement->data ? SetUpData(setting, statement, grouping.order, fit)
                            : SetUpReference(setting, statement, m));
  m->base.quadratic = FunctionIsQuadratic(&m->function);
  m->base.isData = statement->data;
  m->base.entries = fit->op->entries;
  m->base.fit = fit;
  m->base.z = m->z;
  m->base.remeasures = true;
  model->penalty.hasEnvelopes |= m->function.nonsmooth;
  return PETSC_SUCCESS;
}
