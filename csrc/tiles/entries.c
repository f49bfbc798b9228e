/* Read category codes and compressed rows into a tile. The arrays are the user's and may have
   changed, so no index in them is taken on trust. */
#include "entries.h"

#include "cells.h"

static void read_stored(const qt_sparse_block *block, row_span span, double *indices,
                        double *values) {
    read_cells(block->indices, span, indices);
    if (block->values.data)
        read_cells(block->values, span, values);
    else
        for (int i = 0; i < span.count; i++)
            values[i] = 1;
}

/* Dummies with narrow codes, which is what a formula gives, need no pass through doubles. */
#define READ_DUMMIES(type)                                                                         \
    for (int r = 0; r < span.count; r++) {                                                         \
        type code;                                                                                 \
        memcpy(&code, cell(&block.indices, span, r), sizeof code);                                 \
        columns[r] = (unsigned)code < (unsigned)block.n_indices ? block.column_of[code] : -1;      \
    }

static bool is_one_byte(const qt_column *codes, row_span span) {
    const char *first = cell(codes, span, 0);
    return codes->stride == 0 || (codes->stride == 1 && !span.numbers &&
                                  memcmp(first, first + 1, (size_t)span.count - 1) == 0);
}

static bool read_dummies(const qt_sparse_block block, row_span span, int *restrict columns,
                         double *restrict values) {
    if (block.values.data || (block.indices.type != QT_INT8 && block.indices.type != QT_INT16))
        return false;
    if (block.indices.type == QT_INT8 && is_one_byte(&block.indices, span)) {
        int8_t code = *(const int8_t *)cell(&block.indices, span, 0);
        int column = (unsigned)code < (unsigned)block.n_indices ? block.column_of[code] : -1;
        for (int r = 0; r < span.count; r++)
            columns[r] = column;
    } else if (block.indices.type == QT_INT8)
        READ_DUMMIES(int8_t)
    else
        READ_DUMMIES(int16_t)
    for (int r = 0; r < span.count; r++) {
        int sign = columns[r] >> 31;
        values[r] = 1 + sign;
        columns[r] &= ~sign;
    }
    return true;
}

/* A code that has no column becomes a zero in the first. The steps are apart to be vectorised. */
static void read_codes(const qt_sparse_block block, row_span span, int *restrict columns,
                       double *restrict values) {
    if (read_dummies(block, span, columns, values))
        return;
    double indices[TILE_ROWS];
    read_stored(&block, span, indices, values);
    vec limit = splat(block.n_indices);
    for (int r = span.count; r % LANES; r++)
        indices[r] = 0;
    FOR_EACH_VECTOR (r, span.count) {
        vec index = load(indices + r);
        store(indices + r, choose((index >= 0) & (index < limit), index, splat(-1)));
    }
    for (int r = 0; r < span.count; r++)
        columns[r] = (int)indices[r];
    for (int r = 0; r < span.count; r++)
        columns[r] = columns[r] < 0 ? -1 : block.column_of[columns[r]];
    for (int r = 0; r < span.count; r++) {
        values[r] = columns[r] < 0 ? 0 : values[r];
        columns[r] = columns[r] < 0 ? 0 : columns[r];
    }
}

/* Tables are often sorted by a factor, and then most tiles lie within one of its levels. */
static bool is_uniform(const int *columns, int n_rows) {
    if (n_rows < TILE_ROWS || columns[0] != columns[TILE_ROWS - 1])
        return false;
    int differences = 0;
    for (int r = 0; r < TILE_ROWS; r++)
        differences |= columns[r] ^ columns[0];
    return !differences;
}

static bool is_packed(qt_column column, qt_type type) {
    return column.data && column.type == type && column.stride == size_of(type);
}

/* SciPy's usual types need no pass through doubles. Gives the row's new count. */
static int read_usual_row(const qt_sparse_block *block, int64_t at, int64_t end, int n,
                          int capacity, int *restrict columns, double *restrict values) {
    const char *indices = block->indices.data, *stored = block->values.data;
    for (; at < end && n < capacity; at++) {
        int32_t index;
        memcpy(&index, indices + at * (int64_t)sizeof index, sizeof index);
        const int column =
            (unsigned)index < (unsigned)block->n_indices ? block->column_of[index] : -1;
        *LINE(columns, n) = column;
        memcpy(LINE(values, n), stored + at * (int64_t)sizeof(double), sizeof(double));
        n += column >= 0;
    }
    return n;
}

static void read_compressed(const qt_sparse_block block, row_span span, sparse_layers *s) {
    double indices[TILE_ROWS], values[TILE_ROWS], starts[TILE_ROWS], ends[TILE_ROWS];
    qt_column next = block.starts;
    next.data += next.stride;
    read_cells(block.starts, span, starts);
    read_cells(next, span, ends);
    const bool is_usual = is_packed(block.indices, QT_INT32) && is_packed(block.values, QT_FLOAT64);
    for (int r = 0; r < span.count; r++) {
        int n = s->counts[r];
        if (!(starts[r] >= 0 && starts[r] < ends[r] && ends[r] <= (double)block.n_stored))
            continue;
        if (is_usual)
            n = read_usual_row(&block, (int64_t)starts[r], (int64_t)ends[r], n, s->capacity,
                               s->columns + r, s->values + r);
        for (double at = starts[r]; !is_usual && at < ends[r]; at += TILE_ROWS) {
            int count = ends[r] - at < TILE_ROWS ? (int)(ends[r] - at) : TILE_ROWS;
            read_stored(&block, (row_span){(int64_t)at, NULL, count}, indices, values);
            for (int i = 0; i < count && n < s->capacity; i++) {
                bool is_known = indices[i] >= 0 && indices[i] < block.n_indices;
                int column = is_known ? block.column_of[(int)indices[i]] : -1;
                LINE(s->columns, n)[r] = column;
                LINE(s->values, n)[r] = values[i];
                n += column >= 0;
            }
        }
        s->counts[r] = n;
    }
}

/* The first n_full layers have every row. Each later one has some of those of the one before. */
static void list_rows(sparse_layers *s, int n_rows, int n_full) {
    uint8_t all[TILE_ROWS];
    for (int r = 0; r < TILE_ROWS; r++)
        all[r] = (uint8_t)r;
    const uint8_t *before = all;
    for (s->depth = 0; s->depth < s->capacity; s->depth++) {
        int layer = s->depth, n = 0;
        uint8_t *rows = LINE(s->rows, layer);
        if (layer < n_full)
            memcpy(rows, all, sizeof all), n = n_rows;
        else
            for (int m = 0; m < n_rows; m++) {
                rows[n] = before[m];
                n += s->counts[before[m]] > layer;
            }
        if (!n)
            break;
        before = rows;
        s->sizes[layer] = n_rows = n;
    }
}

void read_entries(tile *t, int d, row_span span) {
    const qt_design *design = &t->problem->designs[d];
    if (!design->sparse_width)
        return;
    const qt_sparse_block *blocks = design->sparse_blocks;
    sparse_layers *s = &t->sparse[d];
    int n_full = 0;
    s->uniform = 0;
    for (int b = 0; b < design->n_sparse_blocks; b++)
        if (!blocks[b].starts.data) {
            read_codes(blocks[b], span, LINE(s->columns, n_full), LINE(s->values, n_full));
            if (n_full < 64 && uses(QT_UNIFORM_TILES) &&
                is_uniform(LINE(s->columns, n_full), t->n_rows))
                s->uniform |= (uint64_t)1 << n_full;
            n_full++;
        }
    for (int r = 0; r < TILE_ROWS; r++)
        s->counts[r] = n_full;
    for (int b = 0; b < design->n_sparse_blocks; b++)
        if (blocks[b].starts.data)
            read_compressed(blocks[b], span, s);
    list_rows(s, t->n_rows, n_full);
}
