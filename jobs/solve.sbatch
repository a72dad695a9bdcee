#!/usr/bin/env bash
# One solve, which checkpoints before its time limit and requeues itself until it is done.
# usage: sbatch [sbatch options] solve.sbatch [solve options]
#SBATCH --job-name=abpg
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# SLURM runs a copy of this script, but remembers where the original is.
script=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's/^ *Command=\(.*\/\)solve\.sbatch.*/\1/p;T;q')
jobs=${ABPG_JOBS:-${SLURM_SENT_ABPG_JOBS:-$script}}
# shellcheck source=jobs/common.sh
source "$jobs/common.sh" || exit 2

find_program
solve_and_requeue "$@"
