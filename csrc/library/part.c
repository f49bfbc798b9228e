#include "part.h"

#include <math.h>
#include <string.h>

static const double ONE = 1;

static qt_column integers(const int32_t *values) {
    return (qt_column){(const char *)values, sizeof(int32_t), QT_INT32};
}

/* From sparse columns to sparse rows. */
static bool transpose(call *c, qt_columns *m) {
    const int64_t n_rows = c->model.n_rows, count = m->starts[m->n_columns];
    int32_t *starts, *indices;
    double *values;
    if (!ZEROS(c, starts, n_rows + 2) || !ZEROS(c, indices, count) || !ZEROS(c, values, count))
        return false;
    for (int64_t at = 0; at < count; at++)
        starts[m->indices[at] + (int64_t)2]++;
    for (int64_t i = 0; i < n_rows; i++)
        starts[i + 2] += starts[i + 1];
    for (int32_t j = 0; j < m->n_columns; j++)
        for (int32_t at = m->starts[j]; at < m->starts[j + 1]; at++) {
            const int32_t place = starts[m->indices[at] + (int64_t)1]++;
            indices[place] = j, values[place] = m->values[at];
        }
    *m = (qt_columns){m->size, QT_SPARSE_ROWS, m->n_columns, values, starts, indices};
    return true;
}

bool qt_make_dense(call *c, part *p, int column) {
    const int32_t *starts = (const int32_t *)p->stored.starts.data;
    const int32_t *indices = (const int32_t *)p->stored.indices.data;
    const int32_t index = column - (p->width - p->stored.n_indices);
    double *values;
    if (!ZEROS(c, values, c->model.n_rows))
        return false;
    for (int64_t i = 0; i < c->model.n_rows; i++)
        for (int32_t at = starts[i]; at < starts[i + 1]; at++)
            if (indices[at] == index)
                values[i] = value_at(p->stored.values, at);
    p->given[column] = doubles(values, 1);
    return true;
}

/* A column that is full is better dense: it is quicker, and may well be far from 0. */
static bool store(call *c, part *p, qt_columns m) {
    const int64_t n_rows = c->model.n_rows;
    const int first = p->width - m.n_columns;
    int32_t *counts;
    if ((m.layout == QT_SPARSE_COLUMNS && !transpose(c, &m)) || !ZEROS(c, counts, m.n_columns))
        return false;
    p->stored = (qt_sparse_block){.starts = integers(m.starts),
                                  .indices = integers(m.indices),
                                  .values = doubles(m.values, 1),
                                  .n_stored = m.starts[n_rows],
                                  .most_per_row = 1,
                                  .n_indices = m.n_columns,
                                  .column_of = p->column_of};
    for (int64_t i = 0; i < n_rows; i++)
        if (m.starts[i + 1] - m.starts[i] > p->stored.most_per_row)
            p->stored.most_per_row = m.starts[i + 1] - m.starts[i];
    for (int64_t at = 0; at < p->stored.n_stored; at++) {
        double *size = p->sizes + first + m.indices[at];
        *size = fabs(m.values[at]) > *size ? fabs(m.values[at]) : *size;
        counts[m.indices[at]]++;
    }
    for (int j = 0; j < m.n_columns; j++)
        if (counts[j] == n_rows && !qt_make_dense(c, p, first + j))
            return false;
    return true;
}

static bool allocate(call *c, part *p) {
    const int n = p->width;
    ZEROS(c, p->given, n), ZEROS(c, p->kept, n), ZEROS(c, p->columns, n);
    ZEROS(c, p->is_dropped, n), ZEROS(c, p->is_entangled, n), ZEROS(c, p->column_of, n);
    ZEROS(c, p->constant, n), ZEROS(c, p->origin, n), ZEROS(c, p->means, n);
    p->stored.column_of = p->column_of;
    return ZEROS(c, p->spreads, n);
}

bool qt_copy_part(call *c, const part *p, part *copy) {
    *copy = *p;
    if (!allocate(c, copy))
        return false;
    memcpy(copy->given, p->given, (size_t)p->width * sizeof *p->given);
    memcpy(copy->is_dropped, p->is_dropped, (size_t)p->width * sizeof *p->is_dropped);
    return true;
}

bool qt_open_part(call *c, part *p, bool has_ones, const qt_columns *dense,
                  const qt_columns *others) {
    const int n = has_ones + (dense ? dense->n_columns : 0) + (others ? others->n_columns : 0);
    *p = (part){.width = n};
    if (!allocate(c, p) || !ZEROS(c, p->sizes, n))
        return false;
    qt_column *next = p->given;
    if (has_ones)
        *next++ = doubles(&ONE, 0);
    for (int j = 0; dense && j < dense->n_columns; j++)
        *next++ = dense_column(dense, c->model.n_rows, j);
    for (int j = 0; others && !is_sparse(others) && j < others->n_columns; j++)
        *next++ = dense_column(others, c->model.n_rows, j);
    if (others && is_sparse(others) && !store(c, p, *others))
        return false;
    qt_arrange(p);
    return true;
}

void qt_arrange(part *p) {
    int n_dense = 0;
    for (int j = 0; j < p->width; j++)
        if (p->given[j].data && !p->is_dropped[j])
            p->columns[n_dense] = p->given[j], p->kept[n_dense++] = j;
    p->n_kept = n_dense;
    for (int index = 0, j = p->width - p->stored.n_indices; j < p->width; index++, j++) {
        const bool is_used = !p->given[j].data && !p->is_dropped[j];
        p->column_of[index] = is_used ? p->n_kept - n_dense : -1;
        if (is_used)
            p->kept[p->n_kept++] = j;
    }
    p->design = (qt_design){.columns = p->columns,
                            .width = n_dense,
                            .sparse_blocks = &p->stored,
                            .n_sparse_blocks = p->n_kept > n_dense,
                            .sparse_width = p->n_kept - n_dense};
}
