/* A'B over a tile's rows, in blocks that stay in registers. It is written once for both precisions:
   the file that includes it defines `scalar`, `scalars`, SCALAR_STRIDE and ADD_BLOCK_SUMS. */
#pragma once

#include "tile.h"

#define SCALARS ((int)(sizeof(scalars) / sizeof(scalar)))
#define SCALAR_LINE(array, k) ((array) + (int64_t)(k) * SCALAR_STRIDE)

INLINE scalars scalars_at(const scalar *lines, int k, int r) {
    scalars v;
    memcpy(&v, SCALAR_LINE(lines, k) + r, sizeof v);
    return v;
}

/* out += A'B, for n_a <= GRAM_ROWS and n_b <= 4 columns. If it `ends_on_diagonal` of a symmetric
   matrix, the entries above that are skipped. */
INLINE void cross_block(tile *t, const scalar *a, int n_a, const scalar *b, int n_b,
                        bool ends_on_diagonal, double *out, int64_t stride) {
    request_block_share(&t->next);
    scalars sums[GRAM_ROWS][4] = {{{0}}};
    enum { STEP = 4 * LANES };
    for (const scalar *end = a + t->rows.count; a < end; a += STEP, b += STEP)
        UNROLL for (int r = 0; r < STEP; r += SCALARS) {
            scalars left[GRAM_ROWS];
            UNROLL for (int i = 0; i < n_a; i++) left[i] = scalars_at(a, i, r);
            UNROLL for (int j = 0; j < n_b; j++) {
                const scalars right = scalars_at(b, j, r);
                UNROLL for (int i = 0; i < n_a; i++) {
                    if (!ends_on_diagonal || n_a - i <= n_b - j)
                        sums[i][j] += left[i] * right;
                }
            }
        }
    double part[GRAM_ROWS][4] = {{0}};
    ADD_BLOCK_SUMS(n_b == 4 ? out : (double *)part, n_b == 4 ? stride : 4, n_a, sums);
    UNROLL for (int i = 0; i < n_a; i++) UNROLL for (int j = 0; j < n_b % 4; j++)
        out[i * stride + j] += part[i][j];
}

/* n_a rows of A'B. Any odd columns of B come first, so that the diagonal lies in one block. */
INLINE void cross_rows(tile *t, const scalar *a, int n_a, const scalar *b, int b_width,
                       bool ends_on_diagonal, double *out, int64_t stride) {
    int j = b_width % 4;
    WITH_CONSTANT (n_b, j, 1, 3)
        cross_block(t, a, n_a, b, n_b, false, out, stride);
    for (; j + 4 * ends_on_diagonal < b_width; j += 4)
        cross_block(t, a, n_a, SCALAR_LINE(b, j), 4, false, out + j, stride);
    if (j < b_width)
        cross_block(t, a, n_a, SCALAR_LINE(b, j), 4, true, out + j, stride);
}

static __attribute__((noinline)) void cross_panel(tile *t, const scalar *a, int n_a,
                                                  const scalar *b, int b_width,
                                                  bool ends_on_diagonal, double *out,
                                                  int64_t stride) {
    WITH_CONSTANT (n, n_a, 1, GRAM_ROWS)
        cross_rows(t, a, n, b, b_width, ends_on_diagonal, out, stride);
}

/* The odd columns of a matrix come first, where a symmetric product has few entries. */
static int panel_width(int first, int width) {
    return first || !(width % GRAM_ROWS) ? GRAM_ROWS : width % GRAM_ROWS;
}
