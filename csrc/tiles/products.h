/* Matrix products over the rows of a tile. They know no likelihood. A matrix here is a run of
   lines, one per column, or a list of columns; results are row-major, `stride` doubles from one row
   to the next. */
#pragma once

#include "tile.h"

#define combine_columns ISA(combine_columns)
#define multiply_triangular ISA(multiply_triangular)
#define add_column_sums ISA(add_column_sums)
#define sum_line ISA(sum_line)
#define add_cross ISA(add_cross)
#define add_weighted_cross ISA(add_weighted_cross)

/* out = X b. */
void combine_columns(tile *, const double *const *x, int width, const double *b, double *out);

/* out += X' values. */
void add_column_sums(tile *, const double *const *x, int width, const double *values, double *out);

/* out = X T, for upper triangular T. `out` may be `x`. */
void multiply_triangular(const tile *, const double *x, int width, const double *upper,
                         double *out);

double sum_line(const tile *, const double *values);

/* out += A'B. */
void add_cross(tile *, const double *a, int a_width, const double *b, int b_width, double *out,
               int64_t stride);

/* out += A' diag(w) B. If A is B, only the lower triangle of `out` is meaningful. If there
   are `values`, then also products += A' values. */
void add_weighted_cross(tile *, const double *a, int a_width, const double *w, const double *b,
                        int b_width, double *out, int64_t stride, const double *values,
                        double *products);

/* target += factor * source. */
INLINE void add_scaled(double *restrict target, double factor, const double *restrict source,
                       int count) {
    int i = 0;
    for (; i + LANES <= count; i += LANES)
        store(target + i, load(target + i) + factor * load(source + i));
    add_scaled_part(target + i, factor, source + i, count - i);
}
