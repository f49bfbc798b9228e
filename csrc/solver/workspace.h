#pragma once

#include "../memory.h"
#include "solver.h"

struct qt_workspace {
    int n_params, n_columns, n_threads;
    double *step, *trial, *trial_totals, *ranges, *spare;
    qt_pool pools[]; /* for each thread's part of a sweep */
};

/* The log-likelihood, score and information. */
static inline size_t n_totals(int n_params) {
    return 1 + (size_t)n_params + (size_t)n_params * (size_t)n_params;
}
