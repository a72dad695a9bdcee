#!/usr/bin/env bash
# A scaling study: a job for each number of nodes or, without SLURM or with --local, an mpirun for
# each number of ranks. The second form turns the reports into a table and a plot.
set -euo pipefail

jobs=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
# shellcheck source=jobs/common.sh
source "$jobs/common.sh"
usage="usage: scaling.sh [--local] [--sbatch-option=VALUE...] strong|weak FOLDER 1,2,4,... [solve options]
       scaling.sh table FOLDER"

here=
command -v sbatch >/dev/null || here=yes
while [[ ${1:-} == -* ]]; do
  if [[ $1 == --local ]]; then here=yes; else sbatch_options+=("$1"); fi
  shift
done
kind=${1:-} folder=${2:-}
[[ $folder == /* ]] || folder=./$folder

if [[ $kind == table && $# == 2 ]]; then
  find_program
  shopt -s nullglob
  found=
  for kind in strong weak; do
    reports=("$folder/$kind"-*.json)
    ((${#reports[@]})) || continue
    found=yes
    echo "$kind scaling: $folder/$kind.csv, $folder/$kind.png"
    "$abpg" scaling "${reports[@]}" -o "$folder/$kind.csv"
    "$jobs/plot.sh" scaling "$folder/$kind.png" "$folder/$kind.csv"
  done
  [[ -n $found ]] || fail "$folder holds no report of a scaling study"
  exit
fi

[[ $kind == strong || $kind == weak ]] || fail "$usage"
[[ ${3:-} =~ ^[1-9][0-9]*(,[1-9][0-9]*)*$ ]] || fail "$usage"
IFS=, read -r -a counts <<<"$3"
shift 3
for count in "${counts[@]}"; do
  if [[ -n $here ]]; then
    find_program
    launch_here "$count"
    # Each run ends with status 3, of which Open MPI 4 would give a notice.
    export OMPI_MCA_orte_execute_quiet=1
    # The study leaves cores of an allocation idle on purpose.
    unset SLURM_JOB_CPUS_PER_NODE
    SLURM_JOB_NUM_NODES=1 scaling_run "$kind" "$folder" "$count" -quiet "$@"
  else
    submit --nodes="$count" "$jobs/scaling.sbatch" "$kind" "$folder" "$@"
  fi
done
