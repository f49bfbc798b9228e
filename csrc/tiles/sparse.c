#include "sparse.h"

#include <stdlib.h>

#include "load.h"
#include "products.h"

bool open_sparse(tile *t) {
    t->sparse = calloc((size_t)t->problem->n_designs + 1, sizeof *t->sparse);
    for (int d = 0; t->sparse && d < t->problem->n_designs; d++) {
        const qt_design *design = &t->problem->designs[d];
        sparse_rows *s = &t->sparse[d];
        for (int b = 0; b < design->n_sparse_blocks; b++)
            s->capacity += design->sparse_blocks[b].most_per_row;
        if (s->capacity && !(s->entries = malloc((size_t)s->capacity * TILE_ROWS * sizeof(entry))))
            return false;
    }
    return t->sparse != NULL;
}

void close_sparse(tile *t) {
    for (int d = 0; t->sparse && d < t->problem->n_designs; d++)
        free(t->sparse[d].entries);
    free(t->sparse);
}

/* The arrays are the user's and may have changed, so no index in them is taken on trust. */
INLINE void append(sparse_rows *s, int r, const qt_sparse_block *block, double index,
                   double value) {
    int column = index >= 0 && index < block->n_indices ? block->column_of[(int)index] : -1;
    if (column >= 0 && s->counts[r] < s->capacity)
        s->entries[r * s->capacity + s->counts[r]++] = (entry){column, value};
}

static void read_stored(const qt_sparse_block *block, row_span span, double *indices,
                        double *values) {
    read_cells(block->indices, span, indices);
    if (block->values.data)
        read_cells(block->values, span, values);
}

static void read_block(const qt_sparse_block *block, row_span span, sparse_rows *s) {
    double indices[TILE_ROWS], values[TILE_ROWS], starts[TILE_ROWS], ends[TILE_ROWS];
    bool valued = block->values.data != NULL;
    if (!block->starts.data) {
        read_stored(block, span, indices, values);
        for (int r = 0; r < span.count; r++)
            append(s, r, block, indices[r], valued ? values[r] : 1);
        return;
    }
    qt_column next = block->starts;
    next.data += next.stride;
    read_cells(block->starts, span, starts);
    read_cells(next, span, ends);
    for (int r = 0; r < span.count; r++)
        for (double at = starts[r]; at >= 0 && at < ends[r] && ends[r] <= (double)block->n_stored;
             at += TILE_ROWS) {
            int count = ends[r] - at < TILE_ROWS ? (int)(ends[r] - at) : TILE_ROWS;
            read_stored(block, (row_span){(int64_t)at, NULL, count}, indices, values);
            for (int i = 0; i < count; i++)
                append(s, r, block, indices[i], valued ? values[i] : 1);
        }
}

void read_sparse(tile *t, int d) {
    const qt_design *design = &t->problem->designs[d];
    if (design->n_sparse_blocks)
        memset(t->sparse[d].counts, 0, sizeof t->sparse[d].counts);
    for (int b = 0; b < design->n_sparse_blocks; b++)
        read_block(&design->sparse_blocks[b], span_of(design->rows, t->first, t->n_rows),
                   &t->sparse[d]);
}

void add_sparse_products(const tile *t, int k, const double *params, double *eta) {
    const sparse_rows *s = sparse_of(t, k);
    const double *coefficients = params + sparse_start(t, k);
    for (int r = 0; s && r < t->n_rows; r++)
        FOR_EACH_ENTRY (e, s, r)
            eta[r] += e->value * coefficients[e->column];
}

void add_sparse_cross(const tile *t, int k, const double *values, double *out) {
    const sparse_rows *s = sparse_of(t, k);
    out += sparse_start(t, k);
    for (int r = 0; s && r < t->n_rows; r++)
        FOR_EACH_ENTRY (e, s, r)
            out[e->column] += e->value * values[r];
}

void add_sparse_block(const tile *t, int k, int l, const double *w, double *matrix) {
    const sparse_rows *left = sparse_of(t, k), *right = sparse_of(t, l);
    const qt_predictor a = t->problem->predictors[k], b = t->problem->predictors[l];
    int64_t n = t->problem->n_params, left_start = sparse_start(t, k),
            right_start = sparse_start(t, l);
    const double *x_k = t->by_row + first_column_of(t, k), *x_l = t->by_row + first_column_of(t, l);
    for (int r = 0; (left || right) && r < t->n_rows;
         r++, x_k += t->row_stride, x_l += t->row_stride) {
        int64_t i = start_in_row(t, k, r), j = start_in_row(t, l, r);
        if (left)
            FOR_EACH_ENTRY (e, left, r) {
                double *line = matrix + (left_start + e->column) * n, factor = w[r] * e->value;
                if (j >= 0)
                    add_scaled(line + j, factor, x_l, b.width);
                if (right)
                    FOR_EACH_ENTRY (other, right, r)
                        if (k > l || other->column <= e->column)
                            line[right_start + other->column] += factor * other->value;
            }
        if (right && k > l && i >= 0)
            FOR_EACH_ENTRY (e, right, r)
                for (int c = 0; c < a.width; c++)
                    matrix[(i + c) * n + right_start + e->column] += w[r] * e->value * x_k[c];
    }
}

void sparse_spread(const tile *t, const double *inverse, double *out) {
    const sparse_rows *s = sparse_of(t, 0);
    const double *x = columns_of(t, 0);
    int64_t n = t->problem->n_params, width = t->problem->predictors[0].width;
    FOR_EACH_VECTOR (r, t->rows.count) {
        vec sum = {0};
        for (int i = 0; i < width; i++)
            for (int j = 0; j < width; j++)
                sum += inverse[i * n + j] * load(LINE(x, i) + r) * load(LINE(x, j) + r);
        store(out + r, sum);
    }
    for (int r = 0; r < t->n_rows; r++)
        FOR_EACH_ENTRY (e, s, r) {
            const double *line = inverse + (width + e->column) * n;
            double sum = 0;
            for (int j = 0; j < width; j++)
                sum += 2 * line[j] * LINE(x, j)[r];
            FOR_EACH_ENTRY (other, s, r)
                sum += line[width + other->column] * other->value;
            out[r] += e->value * sum;
        }
}
