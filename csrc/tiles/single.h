/* Products that only steer, at half the cost: each tile's share is summed in single
   precision. An entry's error is then about 1e-7 of the geometric mean of its two diagonal ones. */
#pragma once

#include "tile.h"

#define narrow_tile ISA(narrow_tile)
#define add_single_block ISA(add_single_block)

/* Write the tile's columns to by_row as floats. */
void narrow_tile(tile *);

/* What add_block adds to the matrix, for predictors that have no sets and no sparse columns. */
void add_single_block(tile *, int k, int l, const double *w, double *matrix);
