#include "products.h"

typedef double scalar;
typedef vec scalars;
#define SCALAR_STRIDE STRIDE
#define ADD_BLOCK_SUMS add_block_sums
#include "gram.h"

INLINE void combine_vectors(tile *t, const double *const *x, int width, const double *b, int first,
                            int n_vectors, double *out) {
    /* With no Gram matrix to come, much of the next tile must be asked for here. */
    enum { PACE = (3 * LANES + 2) / 4 };
    requests q = take_requests(&t->next, width, t->next.is_leisurely ? 0 : PACE);
    vec sums[8] = {{0}};
    for (int c = 0; c < width; c++) {
        const double *column = x[c] + first;
        OPAQUE(column);
        UNROLL for (int i = 0; i < n_vectors; i++) sums[i] += b[c] * load(column + i * LANES);
        request(&q, PACE);
    }
    UNROLL for (int i = 0; i < n_vectors; i++) store(out + first + i * LANES, sums[i]);
}

void combine_columns(tile *t, const double *const *x, int width, const double *b, double *out) {
    int r = 0;
    for (; r + 8 * LANES <= t->rows.count; r += 8 * LANES)
        combine_vectors(t, x, width, b, r, 8, out);
    if (r < t->rows.count)
        combine_vectors(t, x, width, b, r, 4, out);
}

INLINE void sum_columns(tile *t, const double *const *x, int n, const double *values, double *out) {
    request_burst(&t->next, 4 * n);
    vec sums[2][4] = {{{0}}};
    for (int64_t r = 0, count = t->rows.count; r < count; r += 4 * LANES) {
        OPAQUE(r);
        UNROLL for (int i = 0; i < 4; i++) UNROLL for (int j = 0; j < n; j++) {
            sums[i % 2][j] += load(values + r + i * LANES) * load(x[j] + r + i * LANES);
        }
    }
    UNROLL for (int j = 0; j < n; j++) sums[0][j] += sums[1][j];
    if (n == 4)
        add_lane_sums(out, sums[0]);
    else
        UNROLL for (int j = 0; j < n; j++) out[j] += lane_sum(sums[0][j]);
}

void add_column_sums(tile *t, const double *const *x, int width, const double *values,
                     double *out) {
    for (int c = 0; c < width; c += 4)
        WITH_CONSTANT (n, width - c < 4 ? width - c : 4, 1, 4)
            sum_columns(t, x + c, n, values, out + c);
}

/* Columns [first, first + n) of X T, for 2 * LANES rows. */
INLINE void triangular_block(const double *x, int width, const double *upper, int first, int n,
                             double *out) {
    vec sums[4][2] = {{{0}}};
    for (int64_t c = 0; c < first + n; c++) {
        vec a = load(LINE(x, c)), b = load(LINE(x, c) + LANES);
        UNROLL for (int j = 0; j < n; j++) {
            sums[j][0] += upper[c * width + first + j] * a;
            sums[j][1] += upper[c * width + first + j] * b;
        }
    }
    UNROLL for (int j = 0; j < n; j++) {
        store(LINE(out, first + j), sums[j][0]);
        store(LINE(out, first + j) + LANES, sums[j][1]);
    }
}

void multiply_triangular(const tile *t, const double *x, int width, const double *upper,
                         double *out) {
    /* From the last column back, so that working in place overwrites nothing still needed. */
    for (int r = 0; r < t->rows.count; r += 2 * LANES) {
        int end = width;
        for (; end >= 4; end -= 4)
            triangular_block(x + r, width, upper, end - 4, 4, out + r);
        for (; end >= 1; end--)
            triangular_block(x + r, width, upper, end - 1, 1, out + r);
    }
}

double sum_line(const tile *t, const double *values) {
    vec sums[4] = {{0}};
    for (int r = 0; r < t->rows.count; r += 4 * LANES)
        UNROLL for (int i = 0; i < 4; i++) sums[i] += load(values + r + i * LANES);
    return lane_sum((sums[0] + sums[1]) + (sums[2] + sums[3]));
}

void add_cross(tile *t, const double *a, int a_width, const double *b, int b_width, double *out,
               int64_t stride) {
    for (int i = 0, n; i < a_width; i += n) {
        n = panel_width(i, a_width);
        cross_panel(t, LINE(a, i), n, b, b_width, false, out + i * stride, stride);
    }
}

/* Weights can be negative, so one side takes them whole, n columns at a time. While those columns
   are in registers, their products with `values` cost next to nothing. */
INLINE void fill_panel(tile *t, const double *a, int n, const double *w, const double *values,
                       double *products) {
    double *panel = t->panel;
    vec sums[4] = {{0}};
    for (const double *end = w + t->rows.count; w < end;) {
        UNROLL for (int r = 0; r < 4 * LANES; r += LANES) {
            vec weight = load(w + r), value = load(values + r);
            UNROLL for (int j = 0; j < n; j++) {
                vec x = load(LINE(a, j) + r);
                store(LINE(panel, j) + r, weight * x);
                sums[j] += value * x;
            }
        }
        a += 4 * LANES, w += 4 * LANES, values += 4 * LANES, panel += 4 * LANES;
    }
    if (products && n == 4)
        add_lane_sums(products, sums);
    else if (products)
        UNROLL for (int j = 0; j < n; j++) products[j] += lane_sum(sums[j]);
}

void add_weighted_cross(tile *t, const double *a, int a_width, const double *w, const double *b,
                        int b_width, double *out, int64_t stride, const double *values,
                        double *products) {
    bool symmetric = a == b && a_width == b_width;
    for (int i = 0, n; i < a_width; i += n) {
        request_burst(&t->next, 4);
        n = panel_width(i, a_width);
        WITH_CONSTANT (size, n, 1, GRAM_ROWS)
            fill_panel(t, LINE(a, i), size, w, values ? values : w, values ? products + i : NULL);
        cross_panel(t, t->panel, n, b, symmetric ? i + n : b_width, symmetric, out + i * stride,
                    stride);
    }
}
