# shellcheck shell=bash disable=SC2034
# Your cluster's settings. Edit this file, or copy it and set ABPG_SITE to the copy.

# Runs at the start of each job.
load_modules() {
  : # module load openmpi petsc
}

# Given to sbatch by submit.sh and scaling.sh. Without a number of tasks, a job takes whole nodes and
# runs a rank on each core.
sbatch_options=() # (--account=PROJECT --partition=compute --ntasks-per-node=64)

# Starts one MPI job on the allocation. --mpi=auto becomes pmix for Open MPI, and pmi2 for MPICH.
launcher=(srun --mpi=auto) # (mpirun)

# How often a job may requeue itself.
max_requeues=10
