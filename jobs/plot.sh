#!/usr/bin/env bash
# Draws abpg's CSV files with gnuplot.
set -euo pipefail

usage="usage: plot.sh KIND PICTURE.png FILE.csv...
  trace    objective and accuracy against iteration and time, from -trace files
  steps    the step t, and where y was taken, from a -trace file
  lambda   iterations and time against L's factor, from 'abpg reproduce lambda'
  path     the L-curve, from a -path file
  scaling  speed-up and efficiency, from 'abpg scaling'"
jobs=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
if (($# < 3)) || [[ ! $1 =~ ^(trace|steps|lambda|path|scaling)$ || $2 != *.png ]]; then
  echo "$usage" >&2
  exit 2
fi
kind=$1 picture=$2
shift 2

# gnuplot would run some file names as commands, so it sees numbered copies only. Each carries its
# name, for the legend, in a first column.
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
count=0
for file in "$@"; do
  count=$((count + 1))
  name=$(basename -- "$file" .csv)
  name=${name//[,\"$'\n\r'\\#]/_} awk '{print (NR == 1 ? ENVIRON["name"] " " : "0") "," $0}' \
    <"$file" >"$work/$count.csv"
done
(cd "$work" && gnuplot -e "kind='$kind'; files=$count" "$jobs/plot.gp" >picture.png)
cat "$work/picture.png" >"$picture"
