/* Adding a tile's rows to the score and to a matrix, predictor by predictor. */
#pragma once

#include "tile.h"

#define blocks_need_rows ISA(blocks_need_rows)
#define add_score ISA(add_score)
#define add_block ISA(add_block)

/* The spare lines that these functions need. They leave the first two to the caller. */
#define N_BLOCK_LINES 4

/* Whether add_block needs the tile transposed. */
bool blocks_need_rows(const qt_problem *);

void add_score(tile *, int k, double *score);

/* Add the block of predictors k >= l, whose rows have weights w. If k is l, add its score too. */
void add_block(tile *, int k, int l, const double *w, double *score, double *matrix);
