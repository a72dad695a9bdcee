# The pictures of plot.sh, which sets `kind` and `files` and provides 1.csv, 2.csv, ...
set datafile separator ","
set terminal pngcairo size 1000, (kind eq "trace" ? 720 : 380) noenhanced font ",10"
set grid
set key top right
file(k) = sprintf("%d.csv", k)
set linetype 1 lc "#0072b2" lw 2
set linetype 2 lc "#e69f00" lw 2
set linetype 3 lc "#009e73" lw 2
set linetype 4 lc "#cc3311" lw 2

if (kind eq "trace") {
  known = 0
  do for [k = 1:files] {
    stats file(k) using (strlen(strcol("accuracy")) > 0) nooutput
    known = known || STATS_max > 0
  }
  set multiplot layout 2, 2
  set logscale y
  set format y "%g"
  do for [up in (known ? "objective accuracy" : "objective step_norm")] {
    do for [across in "iteration seconds"] {
      set xlabel across
      set ylabel up
      plot for [k = 1:files] file(k) using (column(across)):(column(up)) with lines title columnhead(1)
    }
  }
  unset multiplot
}

if (kind eq "steps") {
  set logscale y
  set xlabel "iteration"
  set ylabel "t"
  plot file(1) using "iteration":"t" with linespoints pt 7 ps 0.6 title "t", \
       file(1) using "iteration":(column("took_y") > 0 ? column("t") : NaN) with points pt 6 ps 1.6 \
         lt 4 title "y was better than x + td"
}

if (kind eq "lambda") {
  set multiplot layout 1, 2
  set logscale xy
  set xlabel "factor on L"
  do for [up in "iterations seconds"] {
    set ylabel up
    plot for [k = 1:files] file(k) using "factor":(column(up)) with linespoints pt 7 notitle
  }
  unset multiplot
}

if (kind eq "path") {
  set logscale xy
  set xlabel "misfit"
  set ylabel "penalty"
  plot for [k = 1:files] file(k) using "misfit":"penalty" with linespoints pt 7 title columnhead(1), \
       file(1) using "misfit":"penalty":(sprintf("%.3g", column("weight"))) with labels \
         offset -3, -0.8 notitle, \
       file(1) using "misfit":(column("chosen") > 0 ? column("penalty") : NaN) with points pt 6 ps 2.5 \
         lt 4 title "chosen"
}

if (kind eq "cv" || kind eq "gcv" || kind eq "coefficients") {
  stats file(1) using (column("chosen") > 0 ? column("weight") : NaN) nooutput
  set arrow from STATS_max, graph 0 to STATS_max, graph 1 nohead dt 2 lc "gray30"
  set autoscale xfix
  set linetype 5 lc "#cc79a7"
  set linetype 6 lc "#56b4e9"
  set linetype 7 lc "#8c6d31"
  set xlabel "weight (dashed: the chosen one)"
}

if (kind eq "cv") {
  set logscale x
  set xrange [] reverse
  set ylabel "held-out loss"
  plot for [k = 1:files] file(k) using "weight":"cv_loss" with linespoints pt 7 ps 0.6 \
         title columnhead(1), \
       for [k = 1:bars] file(1) using "weight":"cv_loss":"cv_error" with yerrorbars lt 1 lw 1 pt 0 \
         notitle
}

if (kind eq "gcv") {
  set logscale x
  set xrange [] reverse
  set ylabel "generalised cross-validation"
  plot for [k = 1:files] file(k) using "weight":"gcv" with linespoints pt 7 ps 0.6 title columnhead(1)
}

if (kind eq "map") {
  # The layer is the one nearest to the middle of the third coordinate.
  stats "cells.txt" using 3 nooutput
  middle = (STATS_min + STATS_max) / 2
  stats "cells.txt" using (abs($3 - middle)):3 nooutput
  nearest = STATS_min_x
  stats "cells.txt" using (abs($3 - middle) == nearest ? $3 : NaN) nooutput
  layer = STATS_min
  stats "cells.txt" using ($3 == layer ? $1 : NaN):2 nooutput
  half = sqrt((STATS_max_x - STATS_min_x) * (STATS_max_y - STATS_min_y)) / (sqrt(STATS_records) - 1) / 2
  set terminal pngcairo size 340 * files, 300 noenhanced font ",9"
  set multiplot layout 1, files
  set size ratio -1
  set autoscale fix
  unset grid
  set key above center samplen -1
  do for [k = 1:files] {
    stats "cells.txt" using ($3 == layer ? column(3 + k) : NaN) nooutput
    most = STATS_max > -STATS_min ? STATS_max : -STATS_min
    if (STATS_min < -most / 10) {
      set palette defined (-1 "#2166ac", 0 "#f7f7f7", 1 "#b2182b")
      set cbrange [-most:most]
    } else {
      set palette defined (0 "#440154", 1 "#31688e", 2 "#35b779", 3 "#fde725")
      set cbrange [*:*]
    }
    plot "cells.txt" using ($3 == layer ? $1 : NaN):2:(half):(half):(column(3 + k)) \
           with boxxyerror fill solid noborder lc palette notitle, \
         file(k) using (NaN):(NaN) with dots title columnhead(1)
  }
  unset multiplot
}

if (kind eq "histogram") {
  stats file(1) using 2 nooutput
  width = STATS_max > STATS_min ? (STATS_max - STATS_min) / 50 : 1
  set ylabel "entries"
  set boxwidth width
  plot for [k = 1:files] file(k) using (width * (floor($2 / width) + 0.5)):(1) smooth frequency \
         with boxes fill transparent solid 0.4 title columnhead(1)
}

if (kind eq "coefficients") {
  stats "paths.csv" using 0 nooutput
  last = STATS_blocks - 2
  set logscale x
  set xrange [] reverse
  set ylabel "x"
  set key outside
  plot for [k = 0:last] "paths.csv" index k using 1:2 with lines lw 1 lc "gray70" notitle, \
       for [k = 0:(last < 7 ? last : 7)] "paths.csv" index k using 1:2 with lines lt k + 1 lw 2 \
         title columnhead(2)
}

if (kind eq "scaling") {
  stats file(1) using "ranks" nooutput
  set multiplot layout 1, 2
  set logscale xy 2
  set xrange [STATS_min / 1.2:STATS_max * 1.2]
  set xlabel "ranks"
  set ylabel "speed-up"
  set key top left
  plot for [k = 1:files] file(k) using "ranks":"speedup" with linespoints pt 7 title columnhead(1), \
       x / STATS_min with lines dt 2 lc "gray" title "ideal"
  unset logscale y
  set yrange [0:1.2 < *]
  set ylabel "efficiency"
  plot for [k = 1:files] file(k) using "ranks":"efficiency" with linespoints pt 7 notitle
  unset multiplot
}
