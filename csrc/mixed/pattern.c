/* The symbolic factorisation. A column's rows are the matrix's own, and those of each earlier
   column whose first row below the diagonal is this one: its children in the elimination tree. */
#include <stdlib.h>
#include <string.h>

#include "mixed.h"

/* Dense kernels are about ten times quicker, which pays once a column has a third of its rows. */
#define DENSE_SHARE 3

#define NEW(type, count) ((type *)calloc((size_t)(count) + 1, sizeof(type)))

#define FOR_EACH_PAIR(p, first_gap, visit)                                                         \
    for (int c = 0; c < (p)->n_loadings; c++)                                                      \
        for (int d = 0; d <= c - (first_gap); d++)                                                 \
            for (int64_t i = 0; i < (p)->n_rows; i++) {                                            \
                const int32_t a = (p)->slots[c * (p)->n_rows + i],                                 \
                              b = (p)->slots[d * (p)->n_rows + i];                                 \
                const int32_t row = a > b ? a : b, column = a > b ? b : a;                         \
                (void)row, visit;                                                                  \
            }

/* Turn the counts at 2, 3, ... into places at 1, 2, ..., which filling turns into starts. */
static void accumulate(int64_t *counts, int32_t order) {
    for (int32_t j = 0; j < order; j++)
        counts[j + 2] += counts[j + 1];
}

static bool reserve(qt_pattern *p, int64_t *room, int64_t needed) {
    if (needed <= *room)
        return true;
    int32_t *rows = realloc(p->rows, (size_t)(*room = 2 * needed) * sizeof *rows);
    p->rows = rows ? rows : p->rows;
    return rows != NULL;
}

/* In `links`, 0 stands for none and j + 1 for column j. */
static qt_status merge_columns(qt_pattern *p, const int64_t *own_starts, const int32_t *own,
                               int32_t *links, int64_t most_entries) {
    int32_t *last_seen = links, *first_child = links + p->order, *sibling = first_child + p->order;
    int64_t room = 0, end = 0;
    for (int32_t j = 0; j < p->order; p->starts[p->n_sparse = ++j] = end) {
        if (!reserve(p, &room, end + p->order - j))
            return QT_NO_MEMORY;
        int32_t parent = p->order;
        p->rows[end++] = j, last_seen[j] = j + 1;
        const int32_t *from = own + own_starts[j], *to = own + own_starts[j + 1];
        for (int32_t child = first_child[j];; child = sibling[child - 1]) {
            for (; from < to; from++)
                if (last_seen[*from] != j + 1) {
                    last_seen[p->rows[end++] = *from] = j + 1;
                    parent = *from < parent ? *from : parent;
                }
            if (!child)
                break;
            from = p->rows + p->starts[child - 1] + 1, to = p->rows + p->starts[child];
        }
        const bool is_dense = DENSE_SHARE * (end - p->starts[j]) > p->order - j;
        if ((is_dense && j >= p->n_leading) || end > most_entries)
            break;
        if (parent < p->order)
            sibling[j] = first_child[parent], first_child[parent] = j + 1;
    }
    return QT_OK;
}

qt_status qt_find_pattern(qt_pattern *p, int64_t most_entries) {
    int64_t *starts = NEW(int64_t, p->order + 2);
    int32_t *own = NEW(int32_t, p->n_rows * p->n_loadings * (p->n_loadings - 1) / 2);
    int32_t *links = NEW(int32_t, 3 * (int64_t)p->order);
    qt_status status = QT_NO_MEMORY;
    if ((p->starts = NEW(int64_t, p->order)) && starts && own && links) {
        FOR_EACH_PAIR(p, 1, starts[column + 2]++)
        accumulate(starts, p->order);
        FOR_EACH_PAIR(p, 1, own[starts[column + 1]++] = row)
        status = merge_columns(p, starts, own, links, most_entries);
    }
    free(starts), free(own), free(links);
    return status;
}

/* Listing the entries by row, and then by column again, also sorts each column. */
static void transpose(qt_pattern *p) {
    const int64_t *starts = p->starts;
    for (int32_t j = 0; j < p->n_sparse; j++)
        for (int64_t q = starts[j] + 1; q < starts[j + 1]; q++)
            p->row_starts[p->rows[q] + 2]++;
    accumulate(p->row_starts, p->order);
    for (int32_t j = 0; j < p->n_sparse; j++)
        for (int64_t q = starts[j] + 1; q < starts[j + 1]; q++)
            p->row_columns[p->row_starts[p->rows[q] + 1]++] = j;
    int64_t *next = p->tail_starts;
    for (int32_t j = 0; j < p->n_sparse; j++)
        next[j] = starts[j] + 1;
    for (int32_t i = 0; i < p->order; i++)
        for (int64_t k = p->row_starts[i]; k < p->row_starts[i + 1]; k++)
            p->rows[p->row_places[k] = (uint32_t)next[p->row_columns[k]]++] = i;
    for (int32_t j = 0; j < p->n_sparse; j++) {
        const double count = (double)(starts[j + 1] - starts[j]);
        p->work += count * count / 2;
        while (p->rows[next[j] - 1] >= p->n_sparse)
            next[j]--;
    }
}

static uint32_t place_of(const qt_pattern *p, int32_t row, int32_t column) {
    const int64_t first = p->n_sparse, side = p->order - first;
    if (column >= first)
        return (uint32_t)(p->starts[first] + (row - first) * side + column - first);
    int64_t at = p->starts[column], count = row == column ? 1 : p->starts[column + 1] - at;
    for (; count > 1; count -= count / 2)
        at += p->rows[at + count / 2] <= row ? count / 2 : 0;
    return (uint32_t)at;
}

qt_status qt_index_pattern(qt_pattern *p) {
    const int64_t n_below = p->starts[p->n_sparse] - p->n_sparse;
    p->tail_starts = NEW(int64_t, p->n_sparse), p->row_starts = NEW(int64_t, p->order + 2);
    p->row_places = NEW(uint32_t, n_below), p->row_columns = NEW(int32_t, n_below);
    p->entries = NEW(uint32_t, p->n_rows * p->n_loadings * (p->n_loadings + 1) / 2);
    if (!(p->tail_starts && p->row_starts && p->row_places && p->row_columns && p->entries))
        return QT_NO_MEMORY;
    transpose(p);
    uint32_t *entry = p->entries;
    FOR_EACH_PAIR(p, 0, *entry++ = place_of(p, row, column))
    return QT_OK;
}

void qt_release_pattern(qt_pattern *p) {
    free(p->starts), free(p->rows), free(p->tail_starts), free(p->row_starts);
    free(p->row_places), free(p->row_columns), free(p->entries);
}
