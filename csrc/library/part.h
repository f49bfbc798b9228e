/* One design of a model: the caller's columns, and the working ones that a fit makes of them. */
#pragma once

#include "call.h"

typedef struct {
    int width;
    qt_column *given;       /* with no data, where a column is only among the `stored` ones */
    qt_sparse_block stored; /* row by row; these are the last columns */
    double *sizes;          /* the largest in each stored column */

    bool *is_dropped;   /* as aliased */
    bool *is_entangled; /* it has a share in a dropped column */
    int n_kept, *kept;  /* the working columns: the design's dense ones, and then its sparse */
    qt_design design;
    qt_column *columns;
    int32_t *column_of;

    /* For starts: the coefficients that come nearest to 1, and to minus the offset; and each
       working column's mean and standard deviation. */
    double *constant, *origin, *means, *spreads;
} part;

/* A column of ones if it `has_ones`; then any `dense` columns; and then any `others`. */
bool qt_open_part(call *, part *, bool has_ones, const qt_columns *dense, const qt_columns *others);

/* One whose working columns can be changed, without changing those of the first. */
bool qt_copy_part(call *, const part *, part *copy);

/* Copy a stored column, so that it can be transformed. */
bool qt_make_dense(call *, part *, int column);

/* The working columns become those that are not dropped, as they were given. */
void qt_arrange(part *);

static inline qt_predictor predictor_on(const part *p, int design, int start) {
    return (qt_predictor){.design = design,
                          .width = p->design.width,
                          .start = start,
                          .sparse = p->design.sparse_width > 0};
}
