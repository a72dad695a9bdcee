#!/usr/bin/env bash
# Installs what is missing, builds, and runs abpg on this machine.
# usage: jobs/local.sh [abpg's arguments]     ABPG_RANKS sets the number of ranks (2).
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
build=${ABPG_BUILD:-$root/build}
"$root/cmake/setup.sh" program >&2

export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
abpg=(mpirun --oversubscribe -n "${ABPG_RANKS:-2}" "$build/abpg")
if (($#)); then exec "${abpg[@]}" "$@"; fi

demo=$build/demo
set -x
"${abpg[@]}" generate lp -o "$demo"
"${abpg[@]}" solve -A "$demo/A.npy" -b "$demo/b.npy" -lp 0.1 -p 1.2 -truth "$demo/truth.npy" \
  -o "$demo/x.npy" -report "$demo/report.json"
