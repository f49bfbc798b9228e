/* A pass visits each tile of a problem once, on several threads, and totals what it finds. */
#pragma once

#include "../kernels.h"
#include "../tiles/tile.h"

typedef struct pass {
    const qt_problem *problem;
    const family *family;
    const double *params;
    const void *options;
    int64_t n_sums, n_maxima; /* the totals: so many sums, and then so many maxima */
    int64_t n_spare_lines;
    bool reads_in_place;     /* it may leave packed columns out of its tiles */
    bool takes_run;          /* and a run of columns that lie row by row */
    double products_per_row; /* a rough cost, beyond that of reading the row */
    void (*visit)(const struct pass *, tile *, double *totals);
    /* In place of the problem's tiles, a pass may visit runs of units of its own. It has a tile
       only if it has a problem. */
    struct {
        int64_t count, granule; /* a run is a multiple of the granule */
        double work;            /* of one */
        size_t scratch_bytes;
        void (*visit)(const struct pass *, tile *, void *scratch, int64_t first, int64_t end,
                      double *totals);
    } units;
} pass;

#define run_pass ISA(run_pass)
qt_status run_pass(const pass *, const qt_control *, double *totals);

__typeof__(qt_sweep) ISA(sweep);
__typeof__(qt_grouped_sweep) ISA(grouped_sweep);
__typeof__(qt_intercept_sweep) ISA(intercept_sweep);
__typeof__(qt_mixed_sweep) ISA(mixed_sweep);
__typeof__(qt_eliminate) ISA(eliminate);
__typeof__(qt_rows) ISA(rows);
__typeof__(qt_cluster_moments) ISA(cluster_moments);
__typeof__(qt_effects) ISA(effects);
__typeof__(qt_scan) ISA(scan);
__typeof__(qt_write_columns) ISA(columns);
__typeof__(qt_apply) ISA(apply);
__typeof__(qt_cholesky) ISA(cholesky);
__typeof__(qt_cholesky_solve) ISA(cholesky_solve);
__typeof__(qt_invert_cholesky) ISA(invert_cholesky);
__typeof__(qt_weigh_candidates) ISA(weigh_candidates);
