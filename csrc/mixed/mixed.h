/* Mixed models. A row's mean predictor is moved by a'v: v has the standard normal effects, and a
   has the row's loadings, on the few effects that its groups have. */
#pragma once

#include "../quantal.h"

/* Where the Cholesky factor of I + A'WA is not zero. Its first columns are sparse, each with its
   diagonal entry first. The rest are the tail: a square, of which the lower triangle is used. An
   array of values has the sparse entries, and then the tail row by row. */
typedef struct {
    int32_t order, n_leading, n_sparse; /* the leading columns never go to the tail */
    int n_loadings;
    int64_t n_rows;
    const int32_t *slots; /* a line for each loading: the effect that each row has there */
    int64_t *starts;      /* of each sparse column, and then the end */
    int32_t *rows;
    /* The rest is filled by qt_index_pattern. */
    int64_t *tail_starts; /* of each sparse column's entries in the tail's rows */
    int64_t *row_starts;  /* the sparse entries left of the diagonal, row by row: */
    uint32_t *row_places; /* where each is among the values, */
    int32_t *row_columns; /* and its column */
    uint32_t *entries;    /* a line for each pair of loadings: the value that each row adds to */
    double work;          /* the multiplications that eliminate the sparse columns */
} qt_pattern;

static inline int64_t n_values(const qt_pattern *p) {
    const int64_t side = p->order - p->n_sparse;
    return p->starts[p->n_sparse] + side * side;
}

/* Find the sparse columns. If they pass `most_entries`, the others count as the tail. */
qt_status qt_find_pattern(qt_pattern *, int64_t most_entries);
/* There must be under 2^32 values. */
qt_status qt_index_pattern(qt_pattern *);
void qt_release_pattern(qt_pattern *);

/* Factorise the sparse columns in place, and leave their Schur complement in the tail.
   QT_UNSUPPORTED if the matrix is not positive definite. */
qt_status qt_factorize_sparse(const qt_pattern *, double *values, int n_threads);
/* The sparse columns' part of solving with the factor, or with its transpose. */
void qt_solve_sparse(const qt_pattern *, const double *values, bool transposed, double *x);
/* Given the inverse's whole tail, find its entries in the sparse columns. */
qt_status qt_invert_sparse(const qt_pattern *, const double *values, double *inverse,
                           int n_threads);

/* What a pass sums. s and W are a row's slope and curvature by its mean predictor. */
typedef enum {
    QT_MODE_SLOPES,      /* the log-likelihood, the score at fixed v, and A's */
    QT_MODE_INFORMATION, /* those, and the values of A'WA */
    QT_MODE_STEERING,    /* the same, with 0 for a negative W */
    /* Given the values of some Z: 0, and the gradients of -tr(Z A'WA) / 2 by parameters and v. */
    QT_DETERMINANT,
    QT_SHIFT, /* given a change in v: 0, and the change in the score */
    /* With one grouping, each group has nodes v + R z. Its log-likelihood at each: */
    QT_NODE_VALUES,
    /* Given their weights: 0, the mean score, and for each effect the means of A's and A's z'. */
    QT_NODE_SLOPES
} qt_mixed_sum;

typedef struct {
    qt_mixed_sum sum;
    const qt_pattern *pattern;
    int mean; /* the predictor that is moved. The loadings are the problem's last predictors */
    const double *modes, *given;
    int n_nodes;
    const double *nodes, *roots; /* z, node by node; and R, group by group and row by row */
} qt_mixed;

static inline int64_t n_mixed_sums(const qt_problem *problem, const qt_mixed *m) {
    const qt_pattern *p = m->pattern;
    const int64_t head = 1 + problem->n_params;
    switch (m->sum) {
    case QT_MODE_INFORMATION:
    case QT_MODE_STEERING:
        return head + p->order + n_values(p);
    case QT_SHIFT:
        return head;
    case QT_NODE_VALUES:
        return (int64_t)(p->order / p->n_loadings) * m->n_nodes;
    case QT_NODE_SLOPES:
        return head + (int64_t)p->order * (1 + p->n_loadings);
    default:
        return head + p->order;
    }
}

qt_status qt_mixed_sweep(const qt_problem *, const qt_mixed *, const double *params,
                         const qt_control *, double *out);
