# Draws compare.csv: the peers' time over abpg's, to 1e-8 on 2 ranks (or on the only count run).
set datafile separator ","
stats "compare.csv" using "ranks" nooutput
set terminal pngcairo size 900, 420 noenhanced font ",10"
set output "compare.png"
set logscale y
set grid y
set yrange [0.3:*]
set ylabel "times as long as abpg"
set xtics rotate by -30
set rmargin 10
set style data histograms
set style fill solid
set key top right
rows = sprintf("< awk -F, 'NR == 1 || ($2 == %d && $3 == 1e-8)' compare.csv", STATS_max)
plot rows using "tao_ratio":xtic(1) lc "#0072b2" title "TAO's best", \
     rows using "python_ratio" lc "#e69f00" title "the best Python peer", \
     1 with lines lc "black" notitle
