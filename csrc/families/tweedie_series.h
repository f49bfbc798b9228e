/* y times Tweedie's density at y = mu. With the rate lambda = y^(2 - p) / ((2 - p) phi) and the
   shape alpha = (2 - p) / (p - 1), it is the sum over j >= 1 of

       sqrt(alpha) / (2 pi) exp(-(1 + alpha) B - stirling_error(j) - stirling_error(j alpha)),

   where B = j log(j / lambda) + lambda - j. No part of that is large where a term matters. */
#pragma once

#include "family.h"

/* Its logarithm, as a function of log lambda and log alpha. Curvatures are in the order of PAIR. */
typedef struct {
    vec value, slope[2], curvature[3];
} series_jet;

typedef struct {
    row_line fields[6];
} series_lines;

#define sum_series ISA(sum_series)
/* Zeros, in the rows where y is not positive. */
void sum_series(int count, const double *y, const double *log_rates, double shape, series_lines *);

INLINE series_jet series_at(const series_lines *lines, int r) {
    vec v[6];
    UNROLL for (int i = 0; i < 6; i++) v[i] = load(lines->fields[i] + r);
    return (series_jet){v[0], {v[1], v[2]}, {v[3], v[4], v[5]}};
}
