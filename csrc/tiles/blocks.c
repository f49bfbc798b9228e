#include "blocks.h"

#include "in_place.h"
#include "products.h"
#include "single.h"
#include "sparse.h"

/* With so few sets, a vector product for each is quicker than sending each row to its own. */
static bool has_few_sets(const qt_predictor *p) {
    return p->n_sets && p->n_sets <= LANES && p->width == 1 && uses(QT_MASKED_THRESHOLDS);
}

bool blocks_need_rows(const qt_problem *problem) {
    bool any_sets = false;
    for (int k = 0; k < problem->n_predictors; k++) {
        const qt_predictor *p = &problem->predictors[k];
        any_sets |= p->n_sets > 0;
        if (p->sparse || (any_sets && !has_few_sets(p)))
            return true;
    }
    return false;
}

/* The rows that have a set of coefficients in both predictors. Listing them without a branch is
   far cheaper than guessing wrong about a fifth of them. */
static int rows_with_sets(const tile *t, int k, int l, int *rows) {
    int n = 0;
    for (int r = 0; r < t->n_rows; r++) {
        rows[n] = r;
        n += (start_in_row(t, k, r) | start_in_row(t, l, r)) >= 0;
    }
    return n;
}

/* `values` in the rows where predictor k uses this set, and 0 in the others. */
static const double *only_in_set(const tile *t, int k, int set, const double *values, double *out) {
    double y = set - t->problem->predictors[k].shift;
    FOR_EACH_VECTOR (r, t->rows.count)
        store(out + r, only_if(load(t->y + r) == y, load(values + r)));
    return out;
}

static const double *weighted_slope(const tile *t, int k) {
    return weigh(t, LINE(t->rows.slope, k), LINE(t->spare, 2));
}

/* out += X' values, for predictor k's dense columns. */
static void add_column_cross(tile *t, int k, const double *values, double *out) {
    const int width = t->problem->predictors[k].width, at = run_within(t, k);
    const int end = at + t->run.width;
    if (at)
        add_column_sums(t, column_list(t, k), at < 0 ? width : at, values, out);
    if (at >= 0)
        add_run_cross(t, values, out + at);
    if (at >= 0 && end < width)
        add_column_sums(t, column_list(t, k) + end, width - end, values, out + end);
}

void add_score(tile *t, int k, double *score) {
    const qt_predictor p = t->problem->predictors[k];
    const double *slope = weighted_slope(t, k), *const *x = column_list(t, k);
    add_sparse_cross(t, k, slope, score);
    if (!p.n_sets) {
        add_column_cross(t, k, slope, score + p.start);
    } else if (has_few_sets(&p)) {
        for (int set = 0; set < p.n_sets; set++)
            add_column_sums(t, x, 1, only_in_set(t, k, set, slope, LINE(t->spare, 3)),
                            score + p.start + set);
    } else {
        int rows[TILE_ROWS], n_rows = rows_with_sets(t, k, k, rows);
        const int *starts = t->starts + k * TILE_ROWS;
        for (int c = 0; c < p.width; c++)
            for (int i = 0; i < n_rows; i++)
                score[starts[rows[i]] + c] += slope[rows[i]] * x[c][rows[i]];
    }
}

static void add_set_by_set(tile *t, int k, int l, const double *w, double *matrix) {
    const qt_predictor a = t->problem->predictors[k], b = t->problem->predictors[l];
    int64_t n = t->problem->n_params;
    double *weighted = LINE(t->spare, 3);
    FOR_EACH_VECTOR (r, t->rows.count)
        store(weighted + r, load(w + r) * load(columns_of(t, k) + r));
    /* Against a predictor without sets, several sets make one panel. */
    for (int set = 0, count; set < a.n_sets; set += count) {
        int other = b.n_sets ? set - a.shift + b.shift : 0;
        count = b.n_sets ? 1 : a.n_sets - set < GRAM_ROWS ? a.n_sets - set : GRAM_ROWS;
        if (b.n_sets && (other < 0 || other >= b.n_sets))
            continue;
        for (int i = 0; i < count; i++)
            only_in_set(t, k, set + i, weighted, LINE(t->panel, i));
        add_cross(t, t->panel, count, columns_of(t, l), b.width,
                  matrix + (a.start + set) * n + b.start + other * b.width, n);
    }
}

/* Each row adds to the block of its own sets, at a cost that is free of their number. */
static void add_row_by_row(tile *t, int k, int l, const double *w, double *matrix) {
    const qt_predictor a = t->problem->predictors[k], b = t->problem->predictors[l];
    int64_t n = t->problem->n_params, stride = t->row_stride;
    int rows[TILE_ROWS], n_rows = rows_with_sets(t, k, l, rows);
    int64_t corners[TILE_ROWS];
    for (int i = 0; i < n_rows; i++)
        corners[i] = start_in_row(t, k, rows[i]) * n + start_in_row(t, l, rows[i]);
    const double *right = t->by_row + first_column_of(t, l);
    for (int c = 0; c < a.width; c++, matrix += n) {
        const double *left = LINE(columns_of(t, k), c);
        if (b.width == 1)
            for (int i = 0; i < n_rows; i++)
                matrix[corners[i]] += w[rows[i]] * left[rows[i]] * right[rows[i] * stride];
        else
            for (int i = 0; i < n_rows; i++)
                add_scaled(matrix + corners[i], w[rows[i]] * left[rows[i]],
                           right + rows[i] * stride, b.width);
    }
}

void add_block(tile *t, int k, int l, const double *w, double *score, double *matrix) {
    const qt_predictor a = t->problem->predictors[k], b = t->problem->predictors[l];
    int64_t n = t->problem->n_params;
    if (t->is_narrow) {
        if (k == l)
            add_score(t, k, score);
        add_single_block(t, k, l, w, matrix);
        return;
    }
    add_sparse_block(t, k, l, w, matrix);
    if (!a.n_sets && !b.n_sets) {
        const double *slope = k == l ? weighted_slope(t, k) : NULL;
        if (slope)
            add_sparse_cross(t, k, slope, score);
        add_weighted_cross(t, columns_of(t, k), a.width, w, columns_of(t, l), b.width,
                           matrix + a.start * n + b.start, n, slope, score + a.start);
        return;
    }
    if (k == l)
        add_score(t, k, score);
    if (has_few_sets(&a))
        add_set_by_set(t, k, l, w, matrix);
    else
        add_row_by_row(t, k, l, w, matrix);
}
