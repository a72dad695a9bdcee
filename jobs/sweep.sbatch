#!/usr/bin/env bash
# A parameter sweep: task K solves with the K-th value, into FOLDER/K.npy and FOLDER/K.json.
# usage: sbatch --array=0-2 sweep.sbatch FOLDER OPTION V0,V1,V2 [solve options]
#SBATCH --job-name=abpg-sweep
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# SLURM runs a copy of this script, but remembers where the original is.
script=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's/^ *Command=\(.*\/\)sweep\.sbatch.*/\1/p;T;q')
jobs=${ABPG_JOBS:-${SLURM_SENT_ABPG_JOBS:-$script}}
# shellcheck source=jobs/common.sh
source "$jobs/common.sh" || exit 2

task=${SLURM_ARRAY_TASK_ID:-}
if (($# < 3)) || [[ -z $task ]]; then
  fail "usage: sbatch --array=0-2 sweep.sbatch FOLDER OPTION V0,V1,V2 [solve options]"
fi
folder=$1 option=$2
IFS=, read -r -a values <<<"$3"
shift 3
((task < ${#values[@]})) || fail "task $task has no value; there are ${#values[@]}"

# Each task has a checkpoint of its own, or none.
if [[ -n ${ABPG_CHECKPOINT:-} ]]; then unset ABPG_CHECKPOINT; fi
find_program
mkdir -p -- "$folder"
solve_and_requeue "$@" "$option" "${values[task]}" -o "$folder/$task.npy" -report "$folder/$task.json"
