/* A model's parts and equations as a qt_problem, and the memory of its fit.

   The *working* parameters are those of the problem: of the kept and transformed columns, and of
   the levels that have rows. The *reported* ones are the caller's. */
#pragma once

#include "../solver/solver.h"
#include "part.h"

/* Coefficients on some of a part's working columns: dense ones from `first`, and then sparse. */
typedef struct {
    part *part;
    int first, n_dense, count, start;
} equation;

typedef struct {
    call *call;
    part parts[3], *zero, *mean; /* in the order of the parameters; the last may be log alpha's */
    int n_parts;
    int n_levels, *levels; /* those that have rows; the outcome is a place in this list */

    qt_problem problem;
    qt_design designs[3];
    qt_predictor *predictors;
    int n_equations;
    equation *equations;

    /* The rest is for a fit. */
    double nobs, unit, mean_y, zero_share, largest; /* `unit` is the mean sampling weight */
    double *level_totals, mean_offset;
    double *ranges;
    qt_workspace *workspace;
    qt_solution fit;
    bool *is_held; /* at a limit */
    double *totals, *lower, *whitening, *inverse;
} model;

/* With every column and level. It must be closed in any case. */
bool qt_open_model(model *, call *);
/* Add the memory of a fit. */
bool qt_prepare_fit(model *);
void qt_close_model(model *);

/* Make the problem and equations from the parts and levels as they now are. */
void qt_pose_model(model *);

/* Turn coefficients of the working columns, which lie `stride` apart, into those of the kept
   columns; or back. */
void qt_transform(const model *, double *values, int stride, bool is_back);

/* Where a reported parameter comes from. */
typedef struct {
    int place; /* among the working ones, or -1 */
    bool is_cutpoint, is_entangled;
    double otherwise; /* its value if it has no place */
} source;

void qt_find_sources(const model *, source *);

static inline int alpha_place(const model *m) {
    return m->call->traits.has_alpha ? m->problem.n_params - 1 : -1;
}

static inline double *copy(double *to, const double *from, int count) {
    for (int i = 0; i < count; i++)
        to[i] = from[i];
    return to;
}
