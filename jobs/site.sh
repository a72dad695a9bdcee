# shellcheck shell=bash disable=SC2034
# Your cluster's settings. Edit this file, or copy it and set ABPG_SITE to the copy.

# Runs at the start of each job.
load_modules() {
  : # module load openmpi petsc
}

# Given to sbatch by submit.sh and scaling.sh.
sbatch_options=() # (--account=PROJECT --partition=compute --ntasks-per-node=64)

# Starts one MPI job on the allocation.
launcher=(srun --mpi=pmix) # (mpirun)

# How often a job may requeue itself.
max_requeues=10
