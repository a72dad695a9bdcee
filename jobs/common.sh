# shellcheck shell=bash
# What the job scripts share. They set $jobs to this folder first.
: "${jobs:?}"

# Under --export=NONE only SLURM_* variables reach a job, so `submit` sends these under such names.
# A value that sbatch's --export gives takes precedence.
settings=(ABPG ABPG_JOBS ABPG_SITE ABPG_CHECKPOINT)
for name in "${settings[@]}"; do
  sent=SLURM_SENT_$name
  if [[ -n ${!sent+set} && ,${SLURM_EXPORT_ENV:-} != *,$name=* ]]; then export "$name=${!sent}"; fi
  unset "$sent"
done
# The job's own PATH comes first.
if [[ ${SLURM_SENT_PATH:-$PATH} != "$PATH" ]]; then export PATH=$PATH:$SLURM_SENT_PATH; fi
unset SLURM_SENT_PATH

# shellcheck source=jobs/site.sh
source "$jobs/site.sh"
if [[ -n ${ABPG_SITE:-} ]]; then
  # shellcheck source=/dev/null
  source "$ABPG_SITE" || exit 2
fi

# shellcheck source=jobs/launch.sh
source "$jobs/launch.sh"

fail() {
  echo "$*" >&2
  exit 2
}

# Runs sbatch with the site's options and these arguments.
submit() (
  export ABPG_JOBS=$jobs
  for name in "${settings[@]}"; do
    if printenv "$name" >/dev/null; then export "SLURM_SENT_$name=${!name}"; fi
  done
  export SLURM_SENT_PATH=$PATH
  # From inside another job, as in an interactive shell, the new one would inherit these.
  if [[ -n ${SLURM_JOB_ID:-} ]]; then
    unset "${!SLURM_NTASKS@}" SLURM_NPROCS SLURM_{CPUS,TRES}_PER_TASK SRUN_CPUS_PER_TASK SLURM_THREADS_PER_CORE
  fi
  exec sbatch "${sbatch_options[@]}" "$@"
)

# `module` is a shell function, so a job that is not given the environment may lack it.
define_module() {
  local file
  if [[ ${SLURM_EXPORT_ENV:-ALL} == ALL* ]] || command -v module >/dev/null; then return; fi
  for file in ${MODULESHOME:+"$MODULESHOME/init/bash"} /etc/profile.d/*{lmod,modules}.sh; do
    if [[ -r $file ]]; then
      # shellcheck source=/dev/null
      source "$file"
      return
    fi
  done
}

# Sets $abpg: $ABPG, or the program of this checkout or installation, or the one on the PATH.
find_program() {
  define_module
  load_modules
  for abpg in "${ABPG:-}" "$jobs/../build/abpg" "$jobs/../../../bin/abpg" "$(command -v abpg)"; do
    if [[ -f $abpg && -x $abpg ]]; then return; fi
  done
  fail "cannot find the abpg program; set ABPG to its path"
}

# Sets $words to the options, with `-grid nodes` as a row of the grid for each node.
expand_grid() {
  local word previous='' ranks nodes=${SLURM_JOB_NUM_NODES:-1}
  words=()
  for word in "$@"; do
    if [[ $previous == -grid && $word == nodes ]]; then
      ranks=$(count_ranks)
      ((ranks > 0)) || fail "the launcher '${launcher[*]}' started no rank"
      ((ranks % nodes == 0)) || fail "-grid nodes needs the same number of ranks on each node"
      word=${nodes}x$((ranks / nodes))
    fi
    words+=("$word")
    previous=$word
  done
}

# Runs `abpg solve` with a checkpoint. SLURM sends USR1 to this shell before the time limit; the
# solver then saves its state and exits with 75, and the job goes back into the queue.
solve_and_requeue() {
  local checkpoint=${ABPG_CHECKPOINT-abpg-$SLURM_JOB_ID.checkpoint} saving=()
  local pid='' cancelled='' status
  if [[ -n $checkpoint ]]; then saving=(-checkpoint "$checkpoint" -resume); fi
  prepare_launch
  expand_grid "$@"
  trap 'interrupt_ranks "$pid"' USR1
  trap 'cancelled=yes' TERM
  "${launcher[@]}" "$abpg" solve "${saving[@]}" "${words[@]}" &
  pid=$!
  # A trapped signal ends `wait` early.
  while kill -0 "$pid" 2>/dev/null; do wait "$pid"; done
  wait "$pid"
  status=$?
  if ((status == 0)) && [[ -z ${ABPG_CHECKPOINT:-} ]]; then rm -f -- "$checkpoint" ${checkpoint:+"$checkpoint.samples"}; fi
  if ((status != 75)) || [[ -n $cancelled || -z $checkpoint ]]; then return "$status"; fi
  if ((${SLURM_RESTART_COUNT:-0} >= max_requeues)); then
    echo "not requeued after $max_requeues restarts; to go on, add your sbatch options to" \
      "ABPG_CHECKPOINT=$(printf '%q ' "$checkpoint" "$jobs/submit.sh" solve "$@")" >&2
    return "$status"
  fi
  # One task of an array has the array's own id, which alone would name every task.
  local job=$SLURM_JOB_ID
  if [[ $job == "${SLURM_ARRAY_JOB_ID:-}" ]]; then job+=_$SLURM_ARRAY_TASK_ID; fi
  echo "requeueing job $job"
  scontrol requeue "$job" || return "$status"
}

# One run of a scaling study: scaling_run strong|weak FOLDER COUNT [solve options]. The launcher
# is set. A weak study multiplies -m by COUNT, and for a sparse matrix -n too.
scaling_run() {
  local kind=$1 folder=$2 count=$3 previous='' word rows='' columns='' sparse='' status=0
  shift 3
  local options=(-abpg_type vmaw -abpg_rtol 0 -abpg_max_it 30 "$@")
  for word in "$@"; do
    case $previous in -m) rows=$word ;; -n) columns=$word ;; -row_nonzeros) sparse=yes ;; esac
    if [[ $previous == -generate && $word == rays ]]; then sparse=yes; fi
    previous=$word
  done
  if [[ $kind == weak ]]; then
    [[ $rows =~ ^[1-9][0-9]*$ && $columns =~ ^[1-9][0-9]*$ ]] ||
      fail "a weak study needs -generate with -m and -n, as whole numbers, for one node"
    options+=(-m $((rows * count)))
    if [[ -n $sparse ]]; then options+=(-n $((columns * count))); fi
  fi
  mkdir -p -- "$folder"
  prepare_launch
  expand_grid "${options[@]}"
  "${launcher[@]}" "$abpg" solve "${words[@]}" -report "$folder/$kind-$count.json" || status=$?
  # The run is meant to end at its iteration limit.
  return $((status == 3 ? 0 : status))
}
