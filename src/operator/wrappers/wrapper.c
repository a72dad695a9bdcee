#include "operator/wrappers/wrapper.h"

PetscErrorCode WrapperCreate(Operator *inner, OperatorKind kind, size_t size, PetscInt columns,
                             Operator **op) {
  static const OperatorKind unfinished = {0};
  PetscCall(OperatorCreate(inner->channel.comm, &unfinished, size, inner->rows, columns,
                           inner->rowLayout->N, PETSC_DETERMINE, op));
  Wrapper *wrapper = (Wrapper *)*op;
  Operator *base = &wrapper->base;
  wrapper->inner = inner;
  wrapper->kind = kind;
  wrapper->kind.fused = inner->kind->fused;
  base->kind = &wrapper->kind;
  base->rowLayout->bs = inner->rowLayout->bs;
  base->appended = inner->appended;
  base->sparse = inner->sparse;
  base->entries = inner->entries;
  base->traits = inner->traits;
  base->negative = inner->negative;
  return LayoutPermuteLike(inner->rowLayout, base->rowLayout);
}
