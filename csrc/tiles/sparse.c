#include "sparse.h"

#include "products.h"

typedef struct {
    int size;
    bool is_full, is_uniform;
    const uint8_t *rows;
    const int *columns;
    const double *values;
} layer;

static layer layer_of(const tile *t, const sparse_layers *s, int i) {
    return (layer){s->sizes[i],      s->sizes[i] == t->n_rows, i < 64 && s->uniform >> i & 1,
                   LINE(s->rows, i), LINE(s->columns, i),      LINE(s->values, i)};
}

#define FOR_EACH_ROW(r, layer)                                                                     \
    for (int64_t r, r##_at = 0; r##_at < (layer).size && (r = (layer).rows[r##_at], true); r##_at++)

/* Additions are listed first and made afterwards, so that only the last step goes row by row. */
typedef struct {
    int count;
    int64_t places[TILE_ROWS];
    double amounts[TILE_ROWS];
} additions;

/* Fill in an addition for each row r of a layer. In a full one, the loop can be vectorised. */
#define LIST(list, e, r, place, amount)                                                            \
    do {                                                                                           \
        if ((e).is_full)                                                                           \
            for (int r = 0; r < (e).size; r++)                                                     \
                (list).places[r] = (place), (list).amounts[r] = (amount);                          \
        else                                                                                       \
            FOR_EACH_ROW (r, e)                                                                    \
                (list).places[r##_at] = (place), (list).amounts[r##_at] = (amount);                \
        (list).count = (e).size;                                                                   \
    } while (0)

static void scatter(const additions *list, double *restrict target) {
    for (int m = 0; m < list->count; m++)
        target[list->places[m]] += list->amounts[m];
}

/* The same for a full layer, with each amount times its row of x. */
static void scatter_rows(const additions *list, const double *x, int64_t stride, int width,
                         double *target) {
    const int count = list->count;
    if (width < LANES)
        for (int r = 0; r < count; r++)
            add_scaled_part(target + list->places[r], list->amounts[r], x + r * stride, width);
    else
        for (int r = 0; r < count; r++)
            add_scaled(target + list->places[r], list->amounts[r], x + r * stride, width);
}

/* Additions to one place would each wait for the one before, so a uniform layer is summed first. */
static double dot(const double *a, const double *b) {
    vec sums[4] = {{0}};
    for (int r = 0; r < TILE_ROWS; r += 4 * LANES)
        UNROLL for (int i = 0; i < 4; i++) sums[i] +=
            load(a + r + i * LANES) * load(b + r + i * LANES);
    return lane_sum((sums[0] + sums[1]) + (sums[2] + sums[3]));
}

static const double *weighted_values(const layer e, const double *w, double *out) {
    FOR_EACH_VECTOR (r, TILE_ROWS)
        store(out + r, load(w + r) * load(e.values + r));
    return out;
}

void add_sparse_products(const tile *t, int k, const double *params, double *restrict eta) {
    const sparse_layers *s = sparse_of(t, k);
    const double *coefficients = params + sparse_start(t, k);
    for (int i = 0; s && i < s->depth; i++) {
        const layer e = layer_of(t, s, i);
        if (e.is_full)
            for (int r = 0; r < e.size; r++)
                eta[r] += e.values[r] * coefficients[e.columns[r]];
        else
            FOR_EACH_ROW (r, e)
                eta[r] += e.values[r] * coefficients[e.columns[r]];
    }
}

void add_sparse_cross(const tile *t, int k, const double *values, double *out) {
    const sparse_layers *s = sparse_of(t, k);
    additions list;
    for (int i = 0; s && i < s->depth; i++) {
        const layer e = layer_of(t, s, i);
        if (e.is_uniform) {
            out[sparse_start(t, k) + e.columns[0]] += dot(e.values, values);
            continue;
        }
        LIST(list, e, r, e.columns[r], e.values[r] * values[r]);
        scatter(&list, out + sparse_start(t, k));
    }
}

/* A layer of sparse columns, whose rows start at `matrix`, by predictor l's dense ones. */
static void add_sparse_by_dense(const tile *t, const layer e, int l, const double *w,
                                double *matrix) {
    const qt_predictor p = t->problem->predictors[l];
    const int64_t n = t->problem->n_params, stride = t->row_stride;
    const double *x = t->by_row + first_column_of(t, l);
    if (e.is_uniform && !p.n_sets) {
        double weighted[TILE_ROWS];
        weighted_values(e, w, weighted);
        for (int c = 0; c < p.width; c++)
            matrix[e.columns[0] * n + p.start + c] += dot(weighted, LINE(columns_of(t, l), c));
        return;
    }
    if (e.is_full && !p.n_sets) {
        additions list;
        LIST(list, e, r, e.columns[r] * n, w[r] * e.values[r]);
        scatter_rows(&list, x, stride, p.width, matrix + p.start);
        return;
    }
    FOR_EACH_ROW (r, e) {
        int64_t start = start_in_row(t, l, (int)r);
        if (start >= 0)
            add_scaled(matrix + e.columns[r] * n + start, w[r] * e.values[r], x + r * stride,
                       p.width);
    }
}

/* Predictor k's dense columns by a layer of sparse ones, whose columns start at `matrix`. */
static void add_dense_by_sparse(const tile *t, int k, const layer e, const double *w,
                                double *matrix) {
    const int64_t n = t->problem->n_params, width = t->problem->predictors[k].width;
    FOR_EACH_ROW (r, e) {
        int64_t start = start_in_row(t, k, (int)r);
        for (int64_t c = 0; start >= 0 && c < width; c++)
            matrix[(start + c) * n + e.columns[r]] +=
                w[r] * e.values[r] * LINE(columns_of(t, k), c)[r];
    }
}

/* Two predictors' sparse columns, whose block starts at `matrix`. */
static void add_sparse_by_sparse(const sparse_layers *right, const layer e, const double *w,
                                 double *matrix, int64_t n) {
    FOR_EACH_ROW (r, e)
        for (int j = 0; j < right->counts[r]; j++)
            matrix[e.columns[r] * n + LINE(right->columns, j)[r]] +=
                w[r] * e.values[r] * LINE(right->values, j)[r];
}

/* Dummies that follow a column of ones have squares equal to their products with it. */
static bool has_implied_diagonal(const qt_problem *problem, int k) {
    const qt_predictor *p = &problem->predictors[k];
    const qt_design *design = &problem->designs[p->design];
    if (!p->sparse || !p->width || design->transform)
        return false;
    const qt_column *first = &design->columns[p->first];
    double value = 0;
    if (first->type == QT_FLOAT64 && first->stride == 0 && problem->n_rows)
        memcpy(&value, first->data, sizeof value);
    for (int b = 0; b < design->n_sparse_blocks; b++)
        value *= !design->sparse_blocks[b].values.data;
    return value == 1;
}

void fill_implied_diagonals(const qt_problem *problem, double *matrix) {
    const int64_t n = problem->n_params;
    for (int k = 0; k < problem->n_predictors; k++) {
        const qt_predictor *p = &problem->predictors[k];
        const int count =
            has_implied_diagonal(problem, k) * problem->designs[p->design].sparse_width;
        for (int64_t a = p->start + p->width; a < p->start + p->width + count; a++)
            matrix[a * n + a] = matrix[a * n + p->start];
    }
}

/* What layer i adds to the lower triangle of S'WS, with itself and the layers before it. A row's
   entries may come in any order, but no column has two that are not zero. */
static void add_sparse_gram(const tile *t, const sparse_layers *s, int i, const double *w,
                            bool with_diagonal, double *matrix) {
    const int64_t n = t->problem->n_params;
    const layer e = layer_of(t, s, i);
    additions list;
    if (with_diagonal && e.is_uniform) {
        matrix[e.columns[0] * (n + 1)] += dot(weighted_values(e, w, list.amounts), e.values);
    } else if (with_diagonal) {
        LIST(list, e, r, e.columns[r] * (n + 1), w[r] * e.values[r] * e.values[r]);
        scatter(&list, matrix);
    }
    for (int j = 0; j < i; j++) {
        const int *a = e.columns, *b = LINE(s->columns, j);
        const double *other = LINE(s->values, j);
        LIST(list, e, r, (a[r] > b[r] ? a[r] : b[r]) * n + (a[r] > b[r] ? b[r] : a[r]),
             w[r] * e.values[r] * other[r]);
        scatter(&list, matrix);
    }
}

void add_sparse_block(const tile *t, int k, int l, const double *w, double *matrix) {
    const sparse_layers *left = sparse_of(t, k), *right = sparse_of(t, l);
    int64_t n = t->problem->n_params, top = sparse_start(t, k) * n, side = sparse_start(t, l);
    for (int i = 0; left && i < left->depth; i++) {
        add_sparse_by_dense(t, layer_of(t, left, i), l, w, matrix + top);
        const bool with_diagonal = !(t->fills_diagonals && has_implied_diagonal(t->problem, k));
        if (k == l)
            add_sparse_gram(t, left, i, w, with_diagonal, matrix + top + side);
        else if (right)
            add_sparse_by_sparse(right, layer_of(t, left, i), w, matrix + top + side, n);
    }
    for (int i = 0; right && k > l && i < right->depth; i++)
        add_dense_by_sparse(t, k, layer_of(t, right, i), w, matrix + side);
}

void sparse_spread(const tile *t, const double *inverse, double *out) {
    const sparse_layers *s = sparse_of(t, 0);
    const double *x = columns_of(t, 0);
    int64_t n = t->problem->n_params, width = t->problem->predictors[0].width;
    FOR_EACH_VECTOR (r, t->rows.count) {
        vec sum = {0};
        for (int i = 0; i < width; i++)
            for (int j = 0; j < width; j++)
                sum += inverse[i * n + j] * load(LINE(x, i) + r) * load(LINE(x, j) + r);
        store(out + r, sum);
    }
    for (int i = 0; i < s->depth; i++) {
        const layer e = layer_of(t, s, i);
        FOR_EACH_ROW (r, e) {
            const double *line = inverse + (width + e.columns[r]) * n;
            double sum = 0;
            for (int j = 0; j < width; j++)
                sum += 2 * line[j] * LINE(x, j)[r];
            for (int j = 0; j < s->counts[r]; j++)
                sum += line[width + LINE(s->columns, j)[r]] * LINE(s->values, j)[r];
            out[r] += e.values[r] * sum;
        }
    }
}
