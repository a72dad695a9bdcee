#!/usr/bin/env bash
# Submits a job with the site's sbatch options.
set -euo pipefail

jobs=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
# shellcheck source=jobs/common.sh
source "$jobs/common.sh"
usage="usage: submit.sh [--sbatch-option=VALUE...] solve [solve options]
       submit.sh [--sbatch-option=VALUE...] sweep FOLDER OPTION V0,V1,... [solve options]
       submit.sh [--sbatch-option=VALUE...] samples FOLDER TASKS COUNT [solve options]"

while [[ ${1:-} == -* ]]; do
  [[ $1 != -h && $1 != --help ]] || fail "$usage"
  sbatch_options+=("$1")
  shift
done
case ${1:-} in
  solve) ;;
  sweep)
    (($# >= 4)) || fail "$usage"
    IFS=, read -r -a values <<<"$4"
    sbatch_options=(--array="0-$((${#values[@]} - 1))" "${sbatch_options[@]}")
    ;;
  samples)
    [[ ${3:-} =~ ^[1-9][0-9]*$ && ${4:-} =~ ^[1-9][0-9]*$ ]] || fail "$usage"
    sbatch_options=(--array="0-$(($3 - 1))" "${sbatch_options[@]}")
    set -- "${@:1:2}" "${@:4}"
    ;;
  *) fail "$usage" ;;
esac
if wants_whole_nodes "${sbatch_options[@]}"; then sbatch_options+=(--exclusive); fi
submit "$jobs/$1.sbatch" "${@:2}"
