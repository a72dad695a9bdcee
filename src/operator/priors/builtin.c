#include "operator/priors/builtin.h"

const BuiltIn *const builtIns[] = {&gradientOperator,
                                   &laplacianOperator,
                                   &hessianOperator,
                                   &haarOperator,
                                   &db2Operator,
                                   &db4Operator,
                                   NULL};
