/* What a step on the working set costs, and so how far the set may grow. */
#include "metric/working_set.h"
#include "objective/work.h"

enum { LEAST_GROWTH = 64 };

/* The Newton steps that a subproblem with blocks takes, each with a new factor. */
static const double blockRounds = 6;

static const double triangularCost = 0.5; /* a multiply-add in a solve with the factor */

static double RowCount(const WorkingSet *set) {
  return (double)set->model->op->rowLayout->N;
}

static double ColumnCount(const WorkingSet *set) {
  return (double)set->model->op->columnLayout->N;
}

/* The count whose Gram matrix costs about a sweep, but not far beyond A's rank. */
double WorkingSetCheapCount(const WorkingSet *set) {
  return fmax(fmin(sqrt(SweepCost(set->model, set->entries) / (blasCost * RowCount(set))),
                   2 * RowCount(set)),
              LEAST_GROWTH);
}

/* How many held entries join. The set may double, and takes some that do not violate yet. */
double WorkingSetGrowth(const WorkingSet *set) {
  const double wanted = set->violators > 0 ? 2 * set->violators + set->support / 8 + 16 : 0;
  const double most = fmax(WorkingSetCheapCount(set),
                           CurvatureIsConstant(set->model) ? set->support : set->support / 2);
  const double scored = HasBlocks(set) ? set->violators : ColumnCount(set) - set->support;
  return floor(fmin(fmin(wanted, fmax(most, (double)set->model->penalty.largestBlock)), scored));
}

/* With `count` members, of which `fresh` need their Gram rows and `changes` enter or leave a factor
 * of that size. The other ranks wait for the last part. */
static double Cost(const WorkingSet *set, double count, double fresh, double size, double changes) {
  const double density = set->entries / (RowCount(set) * ColumnCount(set));
  const double pairs = RowCount(set) * fresh * (count - fresh / 2);
  const double gram = set->model->op->sparse
                          ? SweepCost(set->model, set->entries) +
                                scatteredCost * (density * density * pairs + fresh * count)
                          : scatteredCost * RowCount(set) * count + blasCost * pairs;
  const double factored = HasBlocks(set) ? blockRounds * size : fmin(fresh, size);
  const double solves = HasBlocks(set) ? 6 * blockRounds : changes;
  const double small = size * size * (triangularCost * solves + blasCost * factored / 3);
  return (gram + small * set->model->channel->size) / IterationCost(set->model, set->entries);
}

double WorkingSetStepCost(const WorkingSet *set) {
  const double joining = set->absent + WorkingSetGrowth(set);
  const double count = set->support + WorkingSetGrowth(set);
  const bool constant = CurvatureIsConstant(set->model);
  if (count > set->capacity) return INFINITY;
  return Cost(set, count, constant ? joining : count, set->support + WorkingSetGrowth(set) / 2,
              (set->absent + fmin(set->violators, WorkingSetGrowth(set))) / 2);
}

/* Without a ridge, a solution has no more free entries than A has rows. */
double WorkingSetWorstCost(const WorkingSet *set) {
  const double count = fmax(set->support, fmin(set->support + set->violators, RowCount(set)));
  return count > set->capacity ? INFINITY : Cost(set, count, count, count, count / 2);
}
