/* The table of functions. */
#include "function/plain.h"

#include <strings.h>

/* clang-format off */
#define FUNCTIONS(entry) \
  entry(l2Function) \
  entry(klFunction) \
  entry(phaseFunction) \
  entry(poissonFunction) \
  entry(lpFunction) \
  entry(logisticFunction) \
  entry(l1Function) \
  entry(huberFunction) \
  entry(quantileFunction) \
  entry(logPoissonFunction) \
  entry(groupFunction) \
  entry(tvFunction)
/* clang-format on */

#define DECLARE(function) extern const FunctionKind function;
#define LIST(function) &(function),
FUNCTIONS(DECLARE)
const FunctionKind *const functions[] = {FUNCTIONS(LIST) NULL};

const FunctionKind *FunctionNamed(const char *name) {
  int k = 0;
  while (functions[k + 1] && strcmp(functions[k]->name, name) != 0) k++;
  return functions[k];
}

PetscErrorCode FunctionFind(MPI_Comm comm, const char *name, bool asLoss,
                            const FunctionKind **function) {
  const char *names[COUNT(functions)] = {0};
  const FunctionKind *found[COUNT(functions)] = {0};
  PetscInt index = 0;
  for (int k = 0, count = 0; functions[k]; k++) {
    if (asLoss && functions[k]->onBlocks) continue;
    found[count] = functions[k];
    names[count] = asLoss ? FunctionLossName(functions[k]) : functions[k]->name;
    if (name && (!strcasecmp(name, functions[k]->name) ||
                 !strcasecmp(name, FunctionLossName(functions[k]))))
      name = names[count];
    count++;
  }
  PetscCall(AbpgParseChoice(comm, asLoss ? "loss" : "function", name, names, &index));
  *function = found[index];
  return PETSC_SUCCESS;
}

bool FunctionTakes(const FunctionKind *function, const char *parameter) {
  for (const char *at = function->parameters; at && *at; at += strspn(at, " ")) {
    const size_t length = strcspn(at, " ");
    if (length == strlen(parameter) && !strncmp(at, parameter, length)) return true;
    at += length;
  }
  return false;
}

Lack FunctionComplete(const FunctionKind *kind, Parameters parameters, int width,
                      FunctionKind *function) {
  *function = *kind;
  const Lack lack = kind->adapt ? kind->adapt(function, parameters, width) : (Lack){0};
  PlainFill(function);
  return lack;
}

void FunctionUseEnvelope(FunctionKind *function) {
  if (!function->prox || function->nonsmooth) return;
  function->nonsmooth = true;
  function->slope = NULL;
  function->curvature = NULL;
  function->along = NULL;
  function->conjugateSlope = NULL;
  PlainFill(function);
}
