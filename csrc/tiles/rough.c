/* Rows lie one after another here, and a block is a sum of their outer products. With twice the
   lanes, the exact kernel's dot products would be too short to repay the summing of their lanes. */
#include "rough.h"

#define FLOATS (2 * LANES)
/* A block has four rows of this many vectors. */
#define VECTORS GRAM_ROWS

typedef float floats __attribute__((vector_size(8 * LANES), aligned(4), may_alias));
typedef float half_floats __attribute__((vector_size(4 * LANES), aligned(4), may_alias));

/* The gap keeps rows out of each other's cache sets. */
static int narrow_stride(const tile *t) {
    return t->row_stride % 64 ? t->row_stride : t->row_stride + 16;
}

INLINE void store_narrowed(float *target, vec v) {
    *(half_floats *)target = __builtin_convertvector(v, half_floats);
}

static void narrow_around_run(const tile *t, float *x, int stride) {
    const int first = t->run.first, width = t->run.width, last = width - LANES;
    for (int r = 0; r < t->rows.count; r++) {
        const double *row = t->run.rows[r];
        float *out = x + r * stride + first;
        for (int c = 0; c < last; c += LANES)
            store_narrowed(out + c, load(row + c));
        store_narrowed(out + last, load(row + last));
    }
    for (int c = 0; c < t->n_columns; c++)
        for (int r = 0; (c < first || c >= first + width) && r < t->rows.count; r++)
            x[r * stride + c] = (float)LINE(t->x, c)[r];
}

void narrow_tile(tile *t) {
    float *x = (float *)t->by_row;
    const int stride = narrow_stride(t);
    /* Blocks read past the columns, where a stray subnormal would be slow. */
    if (!t->is_narrow)
        memset(x, 0, (size_t)t->row_stride * STRIDE * sizeof(double));
    t->is_narrow = true;
    if (t->run.width) {
        narrow_around_run(t, x, stride);
        return;
    }
    for (int c = 0; c < t->n_columns; c += LANES) {
        const char *lines[LANES];
        UNROLL for (int i = 0; i < LANES; i++) lines[i] = (const char *)LINE(t->x, c + i);
        for (int r = 0; r < t->rows.count; r += 4) {
            vec rows[4];
            load_transposed(lines, r * (int64_t)sizeof(double), rows);
            UNROLL for (int j = 0; j < 4; j++) store_narrowed(x + (r + j) * stride + c, rows[j]);
        }
    }
}

typedef struct {
    floats rows[TILE_ROWS][VECTORS];
} __attribute__((aligned(64))) panel;

/* sums = A' panel, for four columns of A and n vectors of the panel. */
INLINE void outer_products(tile *t, const float *a, const panel *p, int n, floats out[4][VECTORS]) {
    const char *const *upcoming = take_upcoming(t);
    const int stride = narrow_stride(t), count = t->rows.count;
    floats sums[4][VECTORS];
    UNROLL for (int i = 0; i < 4; i++) UNROLL for (int j = 0; j < n; j++) sums[i][j] = (floats){0};
    for (int first = 0; first < count; first += 8) {
        prefetch(*upcoming++);
        for (int r = first; r < first + 8; r++, a += stride) {
            floats right[VECTORS];
            UNROLL for (int j = 0; j < n; j++) right[j] = p->rows[r][j];
            UNROLL for (int i = 0; i < 4; i++) {
                UNROLL for (int j = 0; j < n; j++) sums[i][j] += a[i] * right[j];
            }
        }
    }
    UNROLL for (int i = 0; i < 4; i++) UNROLL for (int j = 0; j < n; j++) out[i][j] = sums[i][j];
}

static int at_most_of(int count, int most) {
    return count < most ? count : most;
}

static void add_corner(tile *t, const float *a, int height, const panel *p, int width,
                       double *out) {
    floats sums[4][VECTORS];
    UNROLL for (int n = 1; n <= VECTORS; n++) {
        if (n == (width + FLOATS - 1) / FLOATS)
            outer_products(t, a, p, n, sums);
    }
    for (int i = 0; i < height; i++, out += t->problem->n_params)
        for (int j = 0; j < width; j++)
            out[j] += ((const float *)sums[i])[j];
}

INLINE void fill_panel(const tile *t, const float *b, const double *w, int n, panel *p) {
    const int64_t stride = narrow_stride(t);
    for (int r = 0, count = t->rows.count; r < count; r++, b += stride) {
        const float weight = (float)w[r];
        UNROLL for (int v = 0; v < n; v++) p->rows[r][v] = weight * ((const floats *)b)[v];
    }
}

void add_rough_block(tile *t, int k, int l, const double *w, double *matrix) {
    const qt_predictor left = t->problem->predictors[k], right = t->problem->predictors[l];
    const float *a = (const float *)t->by_row + first_column_of(t, k);
    const float *b = (const float *)t->by_row + first_column_of(t, l);
    const bool symmetric = a == b && left.width == right.width;
    const int64_t n = t->problem->n_params;
    panel p;
    for (int j = 0; j < right.width; j += VECTORS * FLOATS) {
        const int width = at_most_of(right.width - j, VECTORS * FLOATS);
        UNROLL for (int size = 1; size <= VECTORS; size++) {
            if (size == (width + FLOATS - 1) / FLOATS)
                fill_panel(t, b + j, w, size, &p);
        }
        for (int i = symmetric ? j : 0; i < left.width; i += 4)
            add_corner(t, a + i, at_most_of(left.width - i, 4), &p,
                       symmetric ? at_most_of(i + 4 - j, width) : width,
                       matrix + (left.start + i) * n + right.start + j);
    }
}
