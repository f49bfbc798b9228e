/* A batch: one group in each lane of a vector. Its rows are sorted into classes, and each class
   takes as many slots as it has rows in any lane. Every row is less its group's first event, which
   removes what the group's rows share before it can cost any digits. */
#pragma once

#include "groups.h"

typedef struct {
    int n_classes, n_slots, n_lanes;
    int64_t position; /* of the first lane's unit, among those of the sweep */
    int64_t stride;   /* from one column of x to the next */
    int *first_slot;  /* of each class, and then n_slots */
    int *filled;      /* for each class, a count for each lane */
    int64_t *rows;
    vec *x;       /* the design's columns, and room for one for each further parameter */
    vec *utility; /* x'b + offset */
    vmask *present;
    vec own_class; /* that of the first event */
    vec weight;
    vec *sums;  /* over batches: the log-likelihood, the score and the information */
    vec *sizes; /* of the columns */
} batch;

#define open_batch ISA(open_batch)
#define load_batch ISA(load_batch)
#define add_batch ISA(add_batch)
#define close_batch ISA(close_batch)

/* With room for `spare_slots` beyond those of the rows. */
batch open_batch(const grouped *, carver *, int n_classes, int spare_slots);
void load_batch(const grouped *, batch *, int64_t first, int64_t end);
/* Count each lane's log-likelihood and score. */
void add_batch(const grouped *, batch *, vec loglike, const vec *score);
void close_batch(const grouped *, const batch *, double *totals);

static inline vec *information_in(const grouped *g, const batch *b) {
    return b->sums + 1 + g->n_params;
}
