/* Products with a run of columns that is left where it lies, row by row, in the caller's memory.
   A pass that needs no exact Gram matrix is spared their transposition. */
#pragma once

#include "tile.h"

#define find_run ISA(find_run)
#define add_run_products ISA(add_run_products)
#define add_run_cross ISA(add_run_cross)
#define track_run_ranges ISA(track_run_ranges)

/* With fewer columns, summing each row's lanes would cost more than the transposition. */
#define MIN_RUN 12

/* The run is the widest set of adjacent doubles that every predictor takes either whole or not at
   all. From now on, the tile leaves it where it is. */
void find_run(tile *);

/* Where the run starts among predictor k's columns, or -1. */
static inline int run_within(const tile *t, int k) {
    int at = t->run.first - first_column_of(t, k);
    return t->run.width && at >= 0 && at < t->problem->predictors[k].width ? at : -1;
}

#define FOR_EACH_OUTSIDE_RUN(c, t)                                                                 \
    for (int c = (t)->run.first ? 0 : (t)->run.width; c < (t)->n_columns;                          \
         c += c + 1 == (t)->run.first ? (t)->run.width + 1 : 1)

/* out += X b. */
void add_run_products(tile *, const double *b, double *out);

/* out += X' values. */
void add_run_cross(tile *, const double *values, double *out);

/* Raise the maxima of its columns, and of their negations. */
void track_run_ranges(const tile *, double *maxima, double *negated_minima);
