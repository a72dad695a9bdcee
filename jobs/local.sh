#!/usr/bin/env bash
# Installs what is missing, builds, and runs abpg on this machine.
# usage: jobs/local.sh [abpg's arguments]     ABPG_RANKS sets the number of ranks (2).
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
build=${ABPG_BUILD:-$root/build}
"$root/cmake/setup.sh" program >&2

abpg=$build/abpg
# shellcheck source=jobs/launch.sh
source "$root/jobs/launch.sh"
launch_here "${ABPG_RANKS:-2}"
# Open MPI 4 and 5 need leave to start more ranks than cores. Other MPIs would refuse it as an option.
export OMPI_MCA_rmaps_base_oversubscribe=1
export PRTE_MCA_rmaps_default_mapping_policy=${PRTE_MCA_rmaps_default_mapping_policy:-:oversubscribe}
# One machine needs no network, and Open MPI 5 complains where it finds none.
if [[ -z ${SLURM_JOB_ID:-} ]]; then export OMPI_MCA_btl=${OMPI_MCA_btl:-self,vader}; fi
if (($#)); then exec "${launcher[@]}" "$abpg" "$@"; fi

demo=$build/demo
set -x
"${launcher[@]}" "$abpg" generate lp -o "$demo"
"${launcher[@]}" "$abpg" solve -A "$demo/A.npy" -b "$demo/b.npy" -lp 0.1 -p 1.2 -truth "$demo/truth.npy" \
  -o "$demo/x.npy" -report "$demo/report.json"
