#!/usr/bin/env bash
# One run of a strong or weak scaling study, on this job's nodes. scaling.sh submits a series.
# usage: sbatch --nodes=N scaling.sbatch strong|weak FOLDER [solve options]
#SBATCH --job-name=abpg-scaling
#SBATCH --time=0:30:00
#SBATCH --exclusive

# SLURM runs a copy of this script, but remembers where the original is.
script=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's/^ *Command=\(.*\/\)scaling\.sbatch.*/\1/p;T;q')
jobs=${ABPG_JOBS:-${SLURM_SENT_ABPG_JOBS:-$script}}
# shellcheck source=jobs/common.sh
source "$jobs/common.sh" || exit 2

if (($# < 2)) || [[ $1 != strong && $1 != weak ]]; then
  fail "usage: sbatch --nodes=N scaling.sbatch strong|weak FOLDER [solve options]"
fi
find_program
scaling_run "$1" "$2" "$SLURM_JOB_NUM_NODES" "${@:3}"
