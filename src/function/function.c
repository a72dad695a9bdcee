#include "function/loss.h"

#include <abpg.h>

static const Loss *const losses[] = {&leastSquaresLoss, &klLoss, &phaseLoss,
                                     &poissonLoss,      &lpLoss, &logisticLoss};

PetscErrorCode LossFind(MPI_Comm comm, const char *name, const Loss **loss) {
  const char *names[COUNT(losses) + 1] = {0};
  PetscInt index = 0;
  for (int k = 0; k < COUNT(losses); k++) names[k] = losses[k]->name;
  PetscCall(AbpgParseChoice(comm, "loss", name, names, &index));
  *loss = losses[index];
  return PETSC_SUCCESS;
}
