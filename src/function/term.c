#include "function/term.h"

const TermKind *const penaltyKinds[] = {&l2Term, &lpTerm, &l1Term, &totalVariationTerm, &groupTerm};

int PenaltyIndex(const char *name) {
  for (int k = 0; name && k < PENALTIES; k++) {
    if (!strcmp(penaltyKinds[k]->name, name)) return k;
  }
  return -1;
}
