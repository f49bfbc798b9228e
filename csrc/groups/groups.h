/* The grouped pass. Each likelihood works on a run of units, in scratch memory of its own. */
#pragma once

#include <stddef.h>

#include "../math/vec.h"
#include "../quantal.h"

typedef struct {
    const qt_design *design;
    const qt_groups *groups;
    const double *params;
    int width, n_params; /* the design's columns; and those, with the parameters after them */
    bool hessian;
    double *unit_totals;
} grouped;

/* Hands out scratch memory. With no base it only counts, so one function both sizes and carves. */
typedef struct {
    char *base;
    size_t used;
} carver;

static inline void *carve(carver *from, int64_t count, size_t size) {
    void *start = from->base ? from->base + from->used : NULL;
    from->used += ((size_t)count * size + 63) / 64 * 64;
    return start;
}

#define CARVE(from, type, count) ((type *)carve(from, count, sizeof(type)))

/* Totals are the log-likelihood, the score, the information's lower triangle by rows if it is
   wanted, and the largest size of each column. With no scratch, only `scratch->used` is set. */
typedef void group_likelihood(const grouped *, carver *scratch, int64_t first, int64_t end,
                              double *totals);

group_likelihood ISA(nested_logit), ISA(exact_logit), ISA(mixed_logit);

static inline int64_t triangle(int n) {
    return (int64_t)n * (n + 1) / 2;
}

static inline int64_t n_sums(const grouped *g) {
    return 1 + g->n_params + (g->hessian ? triangle(g->n_params) : 0);
}

static inline double *sizes_in(const grouped *g, double *totals) {
    return totals + n_sums(g);
}

static inline int64_t unit_at(const qt_groups *groups, int64_t position) {
    return groups->units ? groups->units[position] : position;
}

static inline double weight_at(const qt_groups *groups, int64_t position) {
    return groups->weights ? groups->weights[position] : 1;
}

#define read_rows ISA(read_rows)
#define finish_columns ISA(finish_columns)

/* Read some of the problem's rows, a multiple of LANES, and their offsets as one more column.
 * `rows` is overwritten. Column c starts at out + c * stride. */
void read_rows(const grouped *, int64_t *rows, int count, double *out, int64_t stride);

/* Multiply columns of n_vectors by the transform, and raise `sizes` to cover them. */
void finish_columns(const grouped *, vec *x, int64_t n_vectors, int64_t stride, vec *sizes);
