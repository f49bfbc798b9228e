#include "single.h"

#include "in_place.h"

typedef float scalar;
typedef floats scalars;
/* Whole cache lines, with a gap like that of the doubles. */
#define SCALAR_STRIDE (TILE_ROWS + 16)
#define ADD_BLOCK_SUMS add_float_block_sums
#include "gram.h"

INLINE void narrow_line(const double *x, int count, float *out) {
    for (const double *end = x + count; x < end; x += 4 * LANES, out += 4 * LANES)
        UNROLL for (int r = 0; r < 4 * LANES; r += LANES) store_narrowed(out + r, load(x + r));
}

static __attribute__((noinline)) void narrow_run(tile *t, float *out) {
    const int64_t last = (t->run.width - 4) * (int64_t)sizeof(double);
    float *const last_out = SCALAR_LINE(out, t->run.width - 4);
    for (int r = 0, count = t->rows.count; r < count; r += 8) {
        request_burst(&t->next, 4);
        const char *rows[8];
        UNROLL for (int i = 0; i < 8; i++) rows[i] = (const char *)t->run.rows[r + i];
        float *target = out + r;
        for (int64_t at = 0; at < last; at += 4 * sizeof(double), target += 4 * SCALAR_STRIDE) {
            OPAQUE(at);
            narrow_transposed(rows, at, target, SCALAR_STRIDE);
        }
        narrow_transposed(rows, last, last_out + r, SCALAR_STRIDE);
    }
}

void narrow_tile(tile *t) {
    float *out = (float *)t->by_row;
    t->is_narrow = true;
    if (t->run.width)
        narrow_run(t, SCALAR_LINE(out, t->run.first));
    FOR_EACH_OUTSIDE_RUN (c, t) {
        request_burst(&t->next, 6);
        narrow_line(t->columns[c], t->rows.count, SCALAR_LINE(out, c));
    }
}

INLINE void fill_panel(const tile *t, const float *a, int n, const float *w, float *panel) {
    for (const float *end = w + t->rows.count; w < end;) {
        UNROLL for (int i = 0; i < 2; i++) {
            const floats weight = scalars_at(w, 0, i * SCALARS);
            UNROLL for (int j = 0; j < n; j++) {
                const floats weighted = weight * scalars_at(a, j, i * SCALARS);
                memcpy(SCALAR_LINE(panel, j) + i * SCALARS, &weighted, sizeof weighted);
            }
        }
        a += 2 * SCALARS, w += 2 * SCALARS, panel += 2 * SCALARS;
    }
}

void add_single_block(tile *t, int k, int l, const double *w, double *matrix) {
    const qt_predictor left = t->problem->predictors[k], right = t->problem->predictors[l];
    const float *a = SCALAR_LINE((const float *)t->by_row, first_column_of(t, k));
    const float *b = SCALAR_LINE((const float *)t->by_row, first_column_of(t, l));
    const bool symmetric = a == b && left.width == right.width;
    const int64_t stride = t->problem->n_params;
    float weights[TILE_ROWS] __attribute__((aligned(64))), *panel = (float *)t->panel;
    narrow_line(w, t->rows.count, weights);
    for (int i = 0, n; i < left.width; i += n) {
        request_burst(&t->next, 4);
        n = panel_width(i, left.width);
        WITH_CONSTANT (size, n, 1, GRAM_ROWS)
            fill_panel(t, SCALAR_LINE(a, i), size, weights, panel);
        cross_panel(t, panel, n, b, symmetric ? i + n : right.width, symmetric,
                    matrix + (left.start + i) * stride + right.start, stride);
    }
}
