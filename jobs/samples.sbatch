#!/usr/bin/env bash
# Errors and resolution by a job array: task K draws its own COUNT samples and probes, into
# FOLDER/K-std.npy, FOLDER/K-resolution.npy and FOLDER/K.json. Task 0 also writes FOLDER/x.npy.
# usage: sbatch --array=0-3 samples.sbatch FOLDER COUNT [solve options]
#SBATCH --job-name=abpg-samples
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# SLURM runs a copy of this script, but remembers where the original is.
script=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's/^ *Command=\(.*\/\)samples\.sbatch.*/\1/p;T;q')
jobs=${ABPG_JOBS:-${SLURM_SENT_ABPG_JOBS:-$script}}
# shellcheck source=jobs/common.sh
source "$jobs/common.sh" || exit 2

task=${SLURM_ARRAY_TASK_ID:-}
if (($# < 2)) || [[ -z $task || ! $2 =~ ^[1-9][0-9]*$ ]]; then
  fail "usage: sbatch --array=0-3 samples.sbatch FOLDER COUNT [solve options]"
fi
folder=$1 count=$2
shift 2

# Each task has a checkpoint of its own, or none.
if [[ -n ${ABPG_CHECKPOINT:-} ]]; then unset ABPG_CHECKPOINT; fi
find_program
mkdir -p -- "$folder"
if ((task == 0)); then set -- -o "$folder/x.npy" "$@"; fi
solve_and_requeue "$@" -samples "$count" -sample_start $((task * count)) -std "$folder/$task-std.npy" \
  -resolution "$folder/$task-resolution.npy" -report "$folder/$task.json"
