/* The sparse matrix that is left when the first factor is eliminated,

       D'WD - (sum over the first factor's levels of b b' / a),

   where D holds the other factors' dummies and b a level's total weight in each. This is the second
   term, which is the costly one. It is summed one line at a time, in a dense accumulator. */
#include <stdlib.h>

#include "levels.h"

/* Sparse lines: the entries of line i are those from starts[i] to starts[i + 1]. */
typedef struct {
    int32_t *starts, *indices;
    double *values;
} lines;

/* A sparse line that is being summed. Its `values` are by index, and 0 elsewhere. */
typedef struct {
    double *values;
    bool *is_met;
    int32_t *met, n_met;
} accumulator;

static inline void add(accumulator *a, int32_t index, double value) {
    if (!a->is_met[index]) {
        a->is_met[index] = true;
        a->met[a->n_met++] = index;
    }
    a->values[index] += value;
}

static void move_to_line(accumulator *a, lines *out, int32_t line) {
    int32_t at = out->starts[line];
    for (int32_t *index = a->met; index < a->met + a->n_met; index++, at++) {
        out->indices[at] = *index;
        out->values[at] = a->values[*index];
        a->values[*index] = 0;
        a->is_met[*index] = false;
    }
    out->starts[line + 1] = at;
    a->n_met = 0;
}

/* Each b, and the work that their products will take. */
static double total_by_own_level(const qt_level_system *s, accumulator *a, lines *b) {
    double work = 0;
    b->starts[0] = 0;
    for (int32_t level = 0; level < s->n_own; level++) {
        for (int32_t row = s->starts[level]; row < s->starts[level + 1]; row++)
            for (int f = 0; f < s->n_partners; f++)
                add(a, s->partners[row * s->n_partners + f], s->weights[row]);
        work += (double)a->n_met * a->n_met;
        move_to_line(a, b, level);
    }
    return work;
}

/* For each other level, the own levels that meet it. Its starts have one spare entry. */
static void transpose(const qt_level_system *s, const lines *b, int32_t *starts, int32_t *owners) {
    for (int32_t i = 0; i < b->starts[s->n_own]; i++)
        starts[b->indices[i] + 2]++;
    for (int32_t other = 0; other < s->n_others; other++)
        starts[other + 2] += starts[other + 1];
    for (int32_t level = 0; level < s->n_own; level++)
        for (int32_t i = b->starts[level]; i < b->starts[level + 1]; i++)
            owners[starts[b->indices[i] + 1]++] = level;
}

/* What one own level adds to the line of another level that it meets. */
static void add_level(const qt_level_system *s, const lines *b, int32_t level, int32_t other,
                      accumulator *a) {
    int32_t own = b->starts[level];
    while (b->indices[own] != other)
        own++;
    const double share = -b->values[own] * s->inverses[level];
    accumulator held = *a;
    for (int32_t i = b->starts[level], end = b->starts[level + 1]; i < end; i++)
        add(&held, b->indices[i], share * b->values[i]);
    *a = held;
}

qt_status qt_reduce_levels(const qt_level_system *s, double max_work, int32_t room, int32_t *starts,
                           int32_t *indices, double *values) {
    const size_t n_cells = (size_t)s->starts[s->n_own] * (size_t)s->n_partners;
    const size_t size = (size_t)s->n_others;
    if (n_cells > INT32_MAX)
        return QT_UNSUPPORTED;
    accumulator a = {calloc(size, sizeof(double)), calloc(size, sizeof(bool)),
                     malloc(size * sizeof(int32_t)), 0};
    lines b = {malloc(((size_t)s->n_own + 1) * sizeof(int32_t)), malloc(n_cells * sizeof(int32_t)),
               malloc(n_cells * sizeof(double))};
    lines out = {starts, indices, values};
    int32_t *firsts = calloc(size + 2, sizeof(int32_t)),
            *owners = malloc(n_cells * sizeof(int32_t));
    qt_status status = QT_NO_MEMORY;
    if (a.values && a.is_met && a.met && b.starts && b.indices && b.values && firsts && owners)
        status = total_by_own_level(s, &a, &b) > max_work ? QT_UNSUPPORTED : QT_OK;
    if (status == QT_OK)
        transpose(s, &b, firsts, owners);
    starts[0] = 0;
    for (int32_t other = 0; other < s->n_others && status == QT_OK; other++) {
        for (int32_t i = firsts[other]; i < firsts[other + 1]; i++)
            add_level(s, &b, owners[i], other, &a);
        if (a.n_met > room - starts[other])
            status = QT_UNSUPPORTED;
        else
            move_to_line(&a, &out, other);
    }
    void *owned[] = {a.values, a.is_met, a.met, b.starts, b.indices, b.values, firsts, owners};
    for (size_t i = 0; i < sizeof owned / sizeof *owned; i++)
        free(owned[i]);
    return status;
}
