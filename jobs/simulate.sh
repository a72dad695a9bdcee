#!/usr/bin/env bash
# A scaling study on a simulated cluster. All ranks take turns on one core of this machine, which
# times their computing, and SimGrid adds the time of their messages on the described network.
set -euo pipefail

jobs=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
# shellcheck source=jobs/common.sh
source "$jobs/common.sh"
usage="usage: simulate.sh [cluster] strong|weak FOLDER 1,2,4,... [solve options]
The numbers are nodes. The cluster, with its defaults:
  --ranks-per-node=16
  --latency=2e-6 --bandwidth=12.5e9              between nodes: seconds, and bytes a second for a node
  --local-latency=5e-7 --local-bandwidth=2.5e9   within a node, for a message
  --platform=FILE                                SimGrid's own description, with hosts node-0, node-1, ..."

declare -A cluster=([ranks-per-node]=16 [latency]=2e-6 [bandwidth]=12.5e9 [local-latency]=5e-7
  [local-bandwidth]=2.5e9)
platform=
while [[ ${1:-} == -* ]]; do
  name=${1#--} value=${1#*=}
  name=${name%%=*}
  if [[ $name == platform && -r $value ]]; then
    platform=$(realpath -- "$value")
  elif [[ -n $name && -n ${cluster[$name]:-} && $value =~ ^[0-9]*\.?[0-9]+(e[-+]?[0-9]+)?$ ]]; then
    cluster[$name]=$value
  else
    fail "cannot use $1"$'\n'"$usage"
  fi
  shift
done
kind=${1:-} folder=${2:-} per_node=${cluster[ranks-per-node]}
[[ $folder == /* ]] || folder=./$folder
[[ $kind =~ ^(strong|weak)$ && ${3:-} =~ ^[1-9][0-9]*(,[1-9][0-9]*)*$ ]] || fail "$usage"
[[ $per_node =~ ^[1-9][0-9]*$ ]] || fail "--ranks-per-node must be a whole number"
IFS=, read -r -a counts <<<"$3"
shift 3

build=${ABPG_SIMULATED:-$jobs/../build-simulated}
abpg=$build/abpg-simulated
if [[ -x $jobs/../cmake/simulator.sh ]]; then "$jobs/../cmake/simulator.sh" >&2; fi
[[ -e $abpg ]] || fail "build the simulator with cmake/simulator.sh, and set ABPG_SIMULATED to its folder"

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# Each node has a link to one switch, and a message between two crosses both of theirs.
describe_cluster() {
  cat <<END
<?xml version='1.0'?>
<!DOCTYPE platform SYSTEM "https://simgrid.org/simgrid.dtd">
<platform version="4.1">
  <cluster id="cluster" prefix="node-" suffix="" radical="0-$(($1 - 1))" core="$per_node" speed="1Gf"
           bw="${cluster[bandwidth]}Bps" lat="$(LC_ALL=C awk "BEGIN { print ${cluster[latency]} / 2 }")s"
           loopback_bw="${cluster[local-bandwidth]}Bps" loopback_lat="${cluster[local-latency]}s"/>
</platform>
END
}

# The simulated cores are as fast as this one. Collectives follow Open MPI's choice of algorithm,
# and links have their stated speed, without SimGrid's corrections for TCP. A poll that finds
# no message waits a microsecond, where SimGrid would take a hundred.
settings=(smpi/host-speed:1Gf smpi/privatization:dlopen smpi/coll-selector:ompi network/model:CM02
  network/crosstraffic:0 network/TCP-gamma:0 contexts/stack-size:8192 smpi/wtime:0 smpi/iprobe:1e-6
  smpi/test:1e-6 precision/timing:1e-9)

# smpirun would split the solve's options at their spaces, so this calls its program directly.
start_simulator() {
  local ranks=$1 program=$2 libraries=$build/libraries/lib
  shift 2
  SMPI_GLOBAL_SIZE=$ranks LD_LIBRARY_PATH=$libraries${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH} \
    "$libraries/smpimain" "$program" "${settings[@]/#/--cfg=}" "--cfg=smpi/np:$ranks" \
    "--cfg=smpi/hostfile:$scratch/hosts" --log=root.thresh:error "${platform:-$scratch/cluster.xml}" "$@"
}

count_ranks() {
  echo $((count * per_node))
}

export OPENBLAS_NUM_THREADS=1
unset SLURM_JOB_CPUS_PER_NODE
for count in "${counts[@]}"; do
  describe_cluster "$count" >"$scratch/cluster.xml"
  for ((rank = 0; rank < count * per_node; rank++)); do echo "node-$((rank / per_node))"; done >"$scratch/hosts"
  echo "Simulating $((count * per_node)) ranks"
  launcher=(start_simulator $((count * per_node)))
  SLURM_JOB_NUM_NODES=$count scaling_run "$kind" "$folder" "$count" -quiet "$@"
done
