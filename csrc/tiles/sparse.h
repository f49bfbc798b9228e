/* Products with a design's sparse columns. A categorical term gives each row one entry, so the
   work per row follows the number of terms, and not that of levels. */
#pragma once

#include "tile.h"

#define add_sparse_products ISA(add_sparse_products)
#define add_sparse_cross ISA(add_sparse_cross)
#define fill_implied_diagonals ISA(fill_implied_diagonals)
#define add_sparse_block ISA(add_sparse_block)
#define sparse_spread ISA(sparse_spread)

/* The entries of predictor k's design, or NULL if it does not use them. */
static inline const sparse_layers *sparse_of(const tile *t, int k) {
    const qt_predictor *p = &t->problem->predictors[k];
    return p->sparse ? &t->sparse[p->design] : NULL;
}

/* Where predictor k's sparse coefficients start among the parameters. */
static inline int64_t sparse_start(const tile *t, int k) {
    return t->problem->predictors[k].start + t->problem->predictors[k].width;
}

/* Each of these is for predictor k's sparse columns S, and does nothing if it has none. */

/* eta += S params. */
void add_sparse_products(const tile *, int k, const double *params, double *eta);

/* out += S' values, at the places of their parameters. */
void add_sparse_cross(const tile *, int k, const double *values, double *out);

/* The parts of the block of predictors k >= l that involve sparse columns. Needs by_row. */
void add_sparse_block(const tile *, int k, int l, const double *w, double *matrix);

/* Each row's x' V x, for the only predictor. */
void sparse_spread(const tile *, const double *inverse, double *out);

/* Once all the blocks are summed: what add_sparse_block leaves out if the tile says so. */
void fill_implied_diagonals(const qt_problem *, double *matrix);
