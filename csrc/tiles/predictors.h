/* The linear predictors of a tile's rows, and their variances. */
#pragma once

#include "tile.h"

#define compute_predictors ISA(compute_predictors)
#define recompute_sets ISA(recompute_sets)
#define compute_spread ISA(compute_spread)

void compute_predictors(tile *, const double *params);
/* After y has changed: compute again the predictors whose coefficients it chooses. */
void recompute_sets(tile *, const double *params);
/* Set rows.spread. Uses as many spare lines as the first predictor has columns. */
void compute_spread(tile *, const double *whitening);
