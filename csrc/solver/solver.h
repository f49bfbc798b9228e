/* Newton's method, for the C library and for fits whose sweeps cost less than Python's bookkeeping.
   It takes the same steps as `maximize` in _solver/newton.py, and leaves diagnoses to its caller.
 */
#pragma once

#include "../quantal.h"

typedef enum {
    QT_CONVERGED,
    QT_OUT_OF_STEPS,
    QT_STALLED,     /* no share of the step raises the likelihood */
    QT_NOT_FINITE,  /* at the start */
    QT_NOT_CONCAVE, /* only with `needs_concavity` */
    QT_REDUNDANT    /* it was about to end where the incumbent did */
} qt_outcome;

typedef struct {
    double loglike;   /* after the step */
    double length;    /* the share of Newton's step that was taken */
    double decrement; /* the length of Newton's step, in standard errors */
} qt_iteration;

/* The caller owns the arrays. */
typedef struct {
    double *params;        /* the start, and then the last point that was evaluated */
    double *totals;        /* the log-likelihood, score and information there */
    double *estimate;      /* one step beyond that point if it converged, and else that point */
    qt_iteration *history; /* with room for max_steps; or NULL */
    double loglike;        /* that of the estimate, to second order */
    int n_steps;
    qt_outcome outcome;
} qt_solution;

typedef struct {
    int max_steps;
    double tolerance;       /* of the estimate in standard errors, and of those relatively */
    double loose_tolerance; /* it may stop at this decrement, whatever else is true */
    double sensitivity;     /* the information's relative change, when a predictor moves by 1 */
    double unit;            /* the gain in log-likelihood of a squared standard error */
    double radius, growth;  /* how far a step may move a predictor, and what a full one earns */
    bool needs_concavity;   /* give up where the information is not positive definite */
    const bool *is_held;    /* for each parameter; or NULL */
    const double *ranges;   /* as qt_predictor_change takes them; or NULL to find them */
    const qt_solution *incumbent; /* the maximum to beat, from another start; or NULL */
    bool has_jeffreys_penalty;    /* for the family "firth", with a `unit` of 1 */
    /* A quadratic to add to the log-likelihood, as its totals at `centre`; or NULL. */
    const double *quadratic, *centre;
} qt_maximize_options;

/* All the memory of a fit, its sweeps' included. It serves one call at a time, on any problem
   within its sizes. Once it has fitted a problem, it fits others of that shape with no allocation.
 */
typedef struct qt_workspace qt_workspace;

/* NULL if there is no memory. `n_columns` counts those of all the designs. */
qt_workspace *qt_new_workspace(int n_params, int n_columns, int n_threads);
void qt_free_workspace(qt_workspace *);
/* The columns' ranges, from the last fit that had to find them. */
const double *qt_workspace_ranges(const qt_workspace *);

/* QT_UNSUPPORTED for sparse columns without their ranges, or a workspace that is too small. */
qt_status qt_maximize(const qt_problem *, const qt_maximize_options *, const qt_control *,
                      qt_workspace *, qt_solution *);

/* From each of several starts. The first one's maximum is the others' incumbent. */
qt_status qt_maximize_starts(const qt_problem *, const qt_maximize_options *, const qt_control *,
                             qt_workspace *, int n_starts, qt_solution *);

/* The profile likelihood of the held parameters, at the values that each solution starts with.
   The others start from the estimate before. */
qt_status qt_trace_profile(const qt_problem *, const qt_maximize_options *, const qt_control *,
                           qt_workspace *, int n_points, qt_solution *);
