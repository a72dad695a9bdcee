#!/usr/bin/env bash
# The benchmarks. Run them with nothing else on the machine.
# usage: tests/bench/run.sh iteration [M N [ROW_NONZEROS BAND]] | grid | reading | imaging [FOLDER] | pictures FOLDER | python_call [FOLDER] | complex_data [FOLDER] | size | simulated [NODES] | surveys FOLDER | many_solves FOLDER | tables FOLDER | compare [--data FOLDER] [--only REGEX] ...
set -euo pipefail

bench=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
export ABPG_BUILD=${ABPG_BUILD:-$bench/../../build}
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OPENBLAS_NUM_THREADS=1
export OMPI_MCA_orte_execute_quiet=1
export PATH=$ABPG_BUILD:$ABPG_BUILD/conda/bin:$PATH
export PYTHONDONTWRITEBYTECODE=1 PYTHONPATH=$bench/../cli
"$bench/../../cmake/setup.sh" tests >&2

# The Python peers live in an environment of their own, in the build folder.
peers=$ABPG_BUILD/peers
install_peers() {
  [[ ! -e $peers/installed-6 ]] || return 0
  python3 -m venv "$peers"
  "$peers/bin/pip" install --quiet numpy scipy
  for package in scikit-image scikit-learn skglm celer adelie pandas mpi4py pylops-mpi astra-toolbox h5py sigpy \
    simpeg choclo svmbir tifffile cffi; do
    "$peers/bin/pip" install --quiet "$package" || echo "$package will be listed as not run" >&2
  done
  touch "$peers/installed-6"
}

install_glmnet() {
  Rscript -e 'library(glmnet)' >/dev/null 2>&1 ||
    apt-get install -y -qq --no-install-recommends r-cran-glmnet >/dev/null ||
    { echo "The tables need R with glmnet: apt-get install r-cran-glmnet" >&2 && exit 1; }
}

install_bart() {
  command -v bart >/dev/null || apt-get install -y -qq --no-install-recommends bart >/dev/null ||
    echo "The brain needs BART: apt-get install bart" >&2
}

name=${1:-compare}
[[ $name != pictures ]] || install_bart
[[ $name != tables ]] || install_glmnet
case $name in
  iteration)
    for ranks in 1 2; do
      mpirun -n "$ranks" "$ABPG_BUILD/tests/bench/bench_iteration" "${@:2}" | sed "s/^/$ranks /"
    done | awk '$1 == 1 { ours[$2] = $3; blas[$2] = $3 / $7 }
      { printf "ranks %s; speed-up %.2f, and that of the product %.2f\n", $0, ours[$2] / $3, blas[$2] / ($3 / $7) }'
    ;;
  compare | complex_data | grid | imaging | many_solves | pictures | reading | simulated | size | surveys | tables)
    install_peers
    exec "$peers/bin/python" "$bench/$name.py" "${@:2}"
    ;;
  python_call)
    install_peers
    for ranks in 1 2; do
      launcher=(mpirun -n "$ranks")
      PYTHONPATH=$ABPG_BUILD/python "${launcher[@]:0:3*(ranks > 1)}" "$peers/bin/python" "$bench/$name.py" "${@:2}"
    done
    ;;
  *) sed -n 's/^# \(usage.*\)/\1/p' "$0" >&2 && exit 2 ;;
esac
