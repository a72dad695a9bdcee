# shellcheck shell=bash disable=SC2154
# Starting the ranks of $abpg: how many, by which launcher, and how a signal reaches them.

# Succeeds if any of these options of sbatch, srun or mpirun sets the number of ranks.
counts_ranks() {
  local word
  for word in "$@"; do
    [[ ! $word =~ ^(--ntasks(-per-(node|gpu))?|--tasks-per-node|-n[0-9]*|--?np|--?ppn|--?npernode)(=|$) &&
      $word != ppr:* ]] || return 0
  done
  return 1
}

# Succeeds if these sbatch options leave it open which part of a node a job gets.
wants_whole_nodes() {
  local word
  for word in "$@"; do
    case $word in --exclusive* | --oversubscribe | -s | --mincpus*) return 1 ;; esac
  done
  ! counts_ranks "$@"
}

# The mpirun beside the program is that of its MPI; another may come first on the PATH.
own_mpirun() {
  if [[ -x ${abpg%/*}/mpirun ]]; then echo "${abpg%/*}/mpirun"; else echo mpirun; fi
}

# Sets $launcher to start that many ranks on this machine.
launch_here() {
  export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
  launcher=("$(own_mpirun)" -n "$1")
}

# The value of srun's --mpi that suits the program's MPI. If $abpg is a script, mpirun has to tell.
process_interface() {
  case $(ldd "$abpg" 2>/dev/null || "$(own_mpirun)" --version 2>/dev/null) in
    *libmpi_cray* | *libmpi_gnu* | *libmpi_intel*) echo cray_shasta ;;
    *libpmix*) echo pmix ;;
    *libmpich.so* | *libmpi.so.12* | HYDRA* | Intel*) echo pmi2 ;;
    *) echo pmix ;;
  esac
}

# Unless the job names a number of tasks, srun starts one on each node, and mpirun one on each hardware
# thread. This makes both start one on each core of the allocation, or on each --cpus-per-task.
use_every_core() {
  local cpus sockets cores threads=1 width group groups count total=0 layout=()
  if [[ -n ${SLURM_NTASKS:-}${SLURM_NTASKS_PER_NODE:-}${SLURM_NTASKS_PER_GPU:-} ]]; then return; fi
  if [[ -z ${SLURM_JOB_CPUS_PER_NODE:-} ]] || counts_ranks "${launcher[@]}"; then return; fi
  # What SLURM calls a CPU is a core on some clusters, and a hardware thread on others.
  read -r cpus sockets cores < <(sinfo --all -h -N -n "${SLURMD_NODENAME:-}" -o '%c %X %Y')
  if ((sockets * cores > 0 && cpus > sockets * cores)); then
    threads=${SLURM_THREADS_PER_CORE:-$((cpus / (sockets * cores)))}
  fi
  width=${SLURM_CPUS_PER_TASK:-$((threads / ${SLURM_NTASKS_PER_CORE:-1}))}
  width=$((width > 0 ? width : 1))
  # The list has the form 64(x3),32.
  IFS=, read -r -a groups <<<"$SLURM_JOB_CPUS_PER_NODE"
  for group in "${groups[@]}"; do
    [[ $group =~ ^([0-9]+)(\(x([0-9]+)\))?$ ]] || return 0
    count=$((BASH_REMATCH[1] / width))
    if ((count == 0)); then count=1 width=1; fi
    if ((${SLURM_NTASKS_PER_SOCKET:-0} * sockets > 0 && count > SLURM_NTASKS_PER_SOCKET * sockets)); then
      count=$((SLURM_NTASKS_PER_SOCKET * sockets))
    fi
    total=$((total + count * ${BASH_REMATCH[3]:-1}))
    layout+=("$count${BASH_REMATCH[2]}")
  done
  SLURM_TASKS_PER_NODE=$(IFS=, && echo "${layout[*]}")
  export SLURM_NTASKS=$total SLURM_NPROCS=$total SLURM_TASKS_PER_NODE
  if ((width > 1)); then cpus_per_rank=$width; fi
}

# Completes $launcher, and overrides the cluster's defaults for srun, whatever launcher calls it.
prepare_launch() {
  local k cpus_per_rank=${SLURM_CPUS_PER_TASK:-}
  # Every rank exits with 3 or 75. Under KillOnBadExit, srun would kill the slower ones and give the
  # signal as the status. Ranks end together, so those that outlive a crashed one are still killed.
  export SLURM_KILL_BAD_EXIT=0 SLURM_WAIT=${SLURM_WAIT:-60}
  # srun would inherit sbatch's --export=NONE, and keep the modules' variables from the ranks.
  export SLURM_EXPORT_ENV=ALL
  use_every_core
  for k in "${!launcher[@]}"; do
    if [[ ${launcher[k]} == --mpi=auto ]]; then launcher[k]=--mpi=$(process_interface); fi
  done
  if [[ ${launcher[0]:-} == mpirun ]]; then launcher[0]=$(own_mpirun); fi
  # Some versions of srun do not inherit --cpus-per-task.
  if uses_srun && [[ -n $cpus_per_rank ]]; then
    export SRUN_CPUS_PER_TASK=${SRUN_CPUS_PER_TASK:-$cpus_per_rank}
  fi
}

uses_srun() {
  [[ /${launcher[0]:-} == */srun ]]
}

# Only the launcher knows how many ranks its options and the allocation come to.
count_ranks() {
  "${launcher[@]}" echo abpg-rank </dev/null | grep -o abpg-rank | wc -l
}

# Asks the solver under the launcher with this process id to stop. Not every mpirun passes USR1 on,
# so the job's ranks on this node get it directly. They tell the others.
interrupt_ranks() {
  local process ranks=()
  if ! uses_srun; then
    for process in /proc/[0-9]*; do
      if [[ $process/exe -ef $abpg ]] && grep -qsxz "SLURM_JOB_ID=$SLURM_JOB_ID" "$process/environ"; then
        ranks+=("${process#/proc/}")
      fi
    done
  fi
  kill -USR1 "${ranks[@]:-$1}" 2>/dev/null
}
