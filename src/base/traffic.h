/* What a rank sends in one exchange. For a collective call it is the mean over the ranks, by the
 * algorithms that MPI libraries usually take. */
#pragma once

#include <math.h>

typedef struct {
  double values, messages; /* the first in doubles */
} Traffic;

static inline Traffic TrafficTimes(double factor, Traffic traffic) {
  return (Traffic){factor * traffic.values, factor * traffic.messages};
}

/* A broadcast, or a reduction to one rank: every other rank is on one edge of a tree. */
static inline Traffic TreeTraffic(double ranks, double values) {
  return TrafficTimes(1 - 1 / ranks, (Traffic){values, 1});
}

/* Recursive doubling among a power of two of the ranks, to which the others hand their part. */
static inline double DoublingMessages(double ranks) {
  const double stages = floor(log2(ranks));
  const double paired = exp2(stages);
  return (paired * stages + 2 * (ranks - paired)) / ranks;
}

/* An all-gather of so many values in all, or a reduce-scatter of them. */
static inline Traffic GatherTraffic(double ranks, double values) {
  return (Traffic){values * (1 - 1 / ranks), DoublingMessages(ranks)};
}

/* A long sum is a reduce-scatter and an all-gather. */
static inline Traffic SumTraffic(double ranks, double values) {
  const double mostShort = 1024;
  return values > mostShort ? TrafficTimes(2, GatherTraffic(ranks, values))
                            : TrafficTimes(DoublingMessages(ranks), (Traffic){values, 1});
}

/* An all-to-all, in which this rank has so many values for the others. */
static inline Traffic TransposeTraffic(double ranks, double values) {
  return (Traffic){values, ranks - 1};
}
