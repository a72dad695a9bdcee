# From a path's table and its solutions to a block of "weight,value" lines for each entry that is
# ever nonzero, the largest first. A block starts with its name, without what gnuplot would act on.
function cells(line, out,    count, at, c, quoted) {
  count = 1
  out[1] = ""
  for (at = 1; at <= length(line); at++) {
    c = substr(line, at, 1)
    if (c == "\"") quoted = !quoted
    else if (c == "," && !quoted) out[++count] = ""
    else out[count] = out[count] (c ~ /[,\\#`]/ ? "_" : c)
  }
}

BEGIN { FS = "," }
NR == FNR { if (FNR > 1) weight[++weights] = $1; next }
{ line[++lines] = $0 }

END {
  # A name may hold a line break, so the header is whatever comes before the last rows.
  first = lines - weights
  if (first < 0 || !weights) {
    print "plot.sh: the two files are not of the same path" > "/dev/stderr"
    exit 2
  }
  for (k = 1; k <= first; k++) header = header (k > 1 ? " " : "") line[k]
  if (first) cells(header, name)
  for (k = 1; k <= weights; k++) {
    columns = split(line[first + k], row, ",")
    for (j = 1; j <= columns; j++) {
      if (row[j] + 0 == 0) continue
      value[k, j] = row[j]
      size = row[j] < 0 ? -row[j] : row[j] + 0
      if (size > largest[j]) largest[j] = size
    }
  }
  for (block = 0; block < 200; block++) {
    best = 0
    for (j in largest) if (!best || largest[j] > largest[best]) best = j
    if (!best && block) break
    delete largest[best]
    print "weight," (best in name ? name[best] : "x" best)
    for (k = 1; k <= weights; k++) print weight[k] "," ((k, best) in value ? value[k, best] : 0)
    print "\n"
  }
}
