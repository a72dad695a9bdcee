#!/usr/bin/env bash
# Draws abpg's CSV files with gnuplot.
set -euo pipefail

usage="usage: plot.sh KIND PICTURE.png FILE.csv...
  trace    objective and accuracy against iteration and time, from -trace files
  steps    the step t, and where y was taken, from a -trace file
  lambda   iterations and time against L's factor, from 'abpg reproduce lambda'
  path     the L-curve, from a -path file
  cv       the held-out loss against the weight, from a -path file
  gcv      the score against the weight, from a -path file of -choose gcv
  map      a mesh's middle layer, from its cells' coordinates and a file for each picture
  histogram  the entries of vectors
  coefficients  each entry of x against the weight, from a -path file and a -path_solutions file
  scaling  speed-up and efficiency, from 'abpg scaling'"
jobs=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
if (($# < 3)) || [[ ! $1 =~ ^(trace|steps|lambda|path|cv|gcv|map|histogram|coefficients|scaling)$ || $2 != *.png ]]; then
  echo "$usage" >&2
  exit 2
fi
# Without root, cmake/setup.sh installs gnuplot into the build folder.
PATH=$PATH:${ABPG_BUILD:-$jobs/../build}/conda/bin
kind=$1 picture=$2
shift 2

# gnuplot would run some file names as commands, so it sees numbered copies only. Each carries its
# name, for the legend, in a first column.
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
if [[ $kind == cv ]] && ! head -n 1 <"$1" | grep -q ',cv_loss'; then
  echo "plot.sh: that is no -path file of a run with -cv or -folds" >&2
  exit 2
elif [[ $kind == gcv ]] && ! head -n 1 <"$1" | grep -q ',gcv'; then
  echo "plot.sh: that is no -path file of a run with -choose gcv" >&2
  exit 2
elif [[ $kind == map ]]; then
  (($# >= 2)) || { echo "$usage" >&2 && exit 2; }
  awk -F, '{print $1 "," $2 "," $3 + 0}' <"$1" >"$work/cells.txt"
  shift
  for file in "$@"; do
    if (($(wc -l <"$file") != $(wc -l <"$work/cells.txt"))); then
      echo "plot.sh: $file must have a line for each cell" >&2
      exit 2
    fi
    paste -d, "$work/cells.txt" - <"$file" >"$work/more.txt"
    mv "$work/more.txt" "$work/cells.txt"
  done
elif [[ $kind == coefficients ]]; then
  (($# == 2)) || { echo "$usage" >&2 && exit 2; }
  awk -f "$jobs/coefficients.awk" <(cat <"$1") <(cat <"$2") >"$work/paths.csv"
  set -- "$1"
fi
bars=$(head -n 1 <"$1" | grep -c ',cv_error') || true
count=0
for file in "$@"; do
  count=$((count + 1))
  name=$(basename -- "$file" .csv)
  name=${name//[,\"$'\n\r'\\#]/_} awk '{print (NR == 1 ? ENVIRON["name"] " " : "0") "," $0}' \
    <"$file" >"$work/$count.csv"
done
(cd "$work" && gnuplot -e "kind='$kind'; files=$count; bars=$bars" "$jobs/plot.gp" >picture.png)
cat "$work/picture.png" >"$picture"
