/* What each instruction set's build of the kernels hands to the dispatcher. */
#pragma once

#include "many/many.h"
#include "mixed/mixed.h"
#include "quantal.h"

typedef struct {
    __typeof__(qt_sweep) *sweep;
    __typeof__(qt_grouped_sweep) *grouped_sweep;
    __typeof__(qt_intercept_sweep) *intercept_sweep;
    __typeof__(qt_mixed_sweep) *mixed_sweep;
    __typeof__(qt_eliminate) *eliminate;
    __typeof__(qt_rows) *rows;
    __typeof__(qt_cluster_moments) *cluster_moments;
    __typeof__(qt_effects) *effects;
    __typeof__(qt_scan) *scan;
    __typeof__(qt_write_columns) *columns;
    __typeof__(qt_apply) *apply;
    __typeof__(qt_cholesky) *cholesky;
    __typeof__(qt_cholesky_solve) *cholesky_solve;
    __typeof__(qt_invert_cholesky) *invert_cholesky;
    __typeof__(qt_weigh_candidates) *weigh_candidates;
} qt_kernels;

extern const qt_kernels qt_kernels_baseline, qt_kernels_avx2, qt_kernels_avx512;
