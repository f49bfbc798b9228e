#include "products.h"

void combine_columns(tile *t, const double *x, int width, const double *b, double *out) {
    int count = t->rows.count;
    /* With no Gram matrix to come, three quarters of what is left of the next tile must be asked
     * for here. */
    const char *const *line = t->upcoming + t->n_prefetched;
    int left = t->n_upcoming - t->n_prefetched;
    const char *const *last = line + (t->has_gram || left < 0 ? 0 : left * 3 / 4);
    enum { LINES = (3 * LANES + 7) / 8 };
    for (int r = 0; r < count; r += 4 * LANES) {
        vec sums[4] = {{0}};
        for (int c = 0; c < width; c++) {
            UNROLL for (int i = 0; i < 4; i++) sums[i] += b[c] * load(LINE(x, c) + r + i * LANES);
            if (line < last)
                UNROLL for (int i = 0; i < LINES; i++) prefetch(*line++);
        }
        UNROLL for (int i = 0; i < 4; i++) store(out + r + i * LANES, sums[i]);
    }
    t->n_prefetched = (int)(line - t->upcoming);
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

/* The register-blocked kernel: out += A'B for n_a <= GRAM_ROWS and n_b <= 4 columns, whose
   products are all kept in registers. Entry (i, j) is skipped if `triangle` and j > i. */
INLINE void cross_block(tile *t, const double *a, int n_a, const double *b, int n_b, bool triangle,
                        double *out, int64_t stride) {
    const char *const *upcoming = take_upcoming(t);
    int count = t->rows.count;
    vec sums[GRAM_ROWS][4] = {{{0}}};
    /* A whole number of cache lines of each column per turn, with a prefetch for each. */
    enum { STEP = LANES == 8 ? 16 : 8 };
    for (const double *end = a + count; a < end; a += STEP, b += STEP, upcoming += STEP / 8)
        UNROLL for (int r = 0; r < STEP; r += LANES) {
            if (r % 8 == 0)
                prefetch(upcoming[r / 8]);
            vec left[GRAM_ROWS];
            UNROLL for (int i = 0; i < n_a; i++) left[i] = load(LINE(a, i) + r);
            UNROLL for (int j = 0; j < n_b; j++) {
                vec right = load(LINE(b, j) + r);
                UNROLL for (int i = triangle ? j : 0; i < n_a; i++) sums[i][j] += left[i] * right;
            }
        }
    UNROLL for (int i = 0; i < n_a; i++) {
        if (n_b == 4)
            add_lane_sums(out + i * stride, sums[i]);
        else
            UNROLL for (int j = 0; j < n_b; j++) out[i * stride + j] += lane_sum(sums[i][j]);
    }
}

/* n_a rows of A'B. With `diagonal`, their last n_a columns are a diagonal block of a Gram matrix.
 */
INLINE void cross_rows(tile *t, const double *a, int n_a, const double *b, int b_width,
                       bool diagonal, double *out, int64_t stride) {
    int j = 0, end = diagonal && n_a == 4 ? b_width - 4 : b_width;
    for (; j + 4 <= end; j += 4)
        cross_block(t, a, n_a, LINE(b, j), 4, false, out + j, stride);
    if (end - j == 3)
        cross_block(t, a, n_a, LINE(b, j), 3, false, out + j, stride);
    else if (end - j == 2)
        cross_block(t, a, n_a, LINE(b, j), 2, false, out + j, stride);
    else if (end - j == 1)
        cross_block(t, a, n_a, LINE(b, j), 1, false, out + j, stride);
    if (end < b_width)
        cross_block(t, a, n_a, LINE(b, end), 4, true, out + end, stride);
}

/* Each size gets its own copy of the kernel, with its loops unrolled. */
static void cross_panel(tile *t, const double *a, int n_a, const double *b, int b_width,
                        bool diagonal, double *out, int64_t stride) {
    UNROLL for (int n = 1; n <= GRAM_ROWS; n++) {
        if (n == n_a)
            cross_rows(t, a, n, b, b_width, diagonal, out, stride);
    }
}

static int panel_width(int remaining) {
    return remaining < GRAM_ROWS ? remaining : GRAM_ROWS;
}

void add_cross(tile *t, const double *a, int a_width, const double *b, int b_width, double *out,
               int64_t stride) {
    for (int i = 0; i < a_width; i += GRAM_ROWS)
        cross_panel(t, LINE(a, i), panel_width(a_width - i), b, b_width, false, out + i * stride,
                    stride);
}

/* Weights can be negative, so one side takes them whole, n columns at a time. While those columns
   are in registers, their products with `values` cost next to nothing. */
INLINE void fill_panel(tile *t, const double *a, int n, const double *w, const double *values,
                       double *products) {
    const char *const *upcoming = take_upcoming(t);
    double *panel = t->panel;
    vec sums[4] = {{0}};
    FOR_EACH_VECTOR (r, t->rows.count) {
        if (r % 8 == 0)
            prefetch(upcoming[r / 8]);
        vec weight = load(w + r), value = load(values + r);
        UNROLL for (int j = 0; j < n; j++) {
            vec x = load(LINE(a, j) + r);
            store(LINE(panel, j) + r, weight * x);
            sums[j] += value * x;
        }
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
    for (int i = 0; i < a_width; i += GRAM_ROWS) {
        int n = panel_width(a_width - i);
        UNROLL for (int size = 1; size <= GRAM_ROWS; size++) {
            if (size == n)
                fill_panel(t, LINE(a, i), size, w, values ? values : w,
                           values ? products + i : NULL);
        }
        cross_panel(t, t->panel, n, b, symmetric ? i + n : b_width, symmetric, out + i * stride,
                    stride);
    }
}
