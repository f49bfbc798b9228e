#include "workspace.h"

#include <stdlib.h>

qt_workspace *qt_new_workspace(int n_params, int n_columns, int n_threads) {
    const size_t n = (size_t)n_params, n_ranges = 2 * (size_t)n_columns;
    const size_t head = sizeof(qt_workspace) + (size_t)n_threads * sizeof(qt_pool);
    const size_t n_doubles = 2 * n + n_totals(n_params) + 2 * n_ranges + n * (2 * n + 3);
    qt_workspace *w = malloc(head + n_doubles * sizeof(double));
    if (!w)
        return NULL;
    w->n_params = n_params, w->n_columns = n_columns, w->n_threads = n_threads;
    for (int i = 0; i < n_threads; i++)
        w->pools[i] = (qt_pool){0};
    w->step = (double *)(w->pools + n_threads);
    w->trial = w->step + n;
    w->trial_totals = w->trial + n;
    /* A sweep that finds ranges puts them after its totals. */
    w->ranges = w->trial_totals + n_totals(n_params) + n_ranges;
    w->spare = w->ranges + n_ranges;
    return w;
}

void qt_free_workspace(qt_workspace *w) {
    for (int i = 0; w && i < w->n_threads; i++)
        qt_drain(&w->pools[i]);
    free(w);
}

const double *qt_workspace_ranges(const qt_workspace *w) {
    return w->ranges;
}
