/* A family turns the outcomes and linear predictors of a tile's rows into a value for each row,
   with its derivatives by the predictors. It sees no design, no weights and no parameters. */
#pragma once

#include "../math/vec.h"
#include "../quantal.h"
#include "../upcoming.h"

#define TILE_ROWS 128
/* Doubles from one per-row array to the next. The gap keeps columns out of each other's cache sets.
 */
#define STRIDE (TILE_ROWS + 8)
#define LINE(array, k) ((array) + (int64_t)(k) * STRIDE)

#define MEMO_COUNTS 64

/* The terms of a negative binomial that depend on the count and the dispersion a alone. */
typedef struct {
    double log_a, a;
    int n_counts;                 /* those that are filled in */
    double terms[MEMO_COUNTS][4]; /* the value, slope and curvature for each count */
} count_memo;

typedef struct {
    int count; /* rounded up to a multiple of 4 * LANES; the extra rows have weight 0 */
    int n_predictors;
    qt_family family;
    bool expected; /* give the expected curvature, not the observed */
    bool sum_only; /* only the plain sum of the values matters, not which row has which */
    const double *y;
    const double *trials; /* or NULL */
    const double *spread; /* x' (inverse information) x, or NULL */
    const double *eta;    /* a line per predictor */
    double *value;        /* one line */
    double *slope;        /* a line per predictor */
    double *curvature;    /* minus the second derivatives: n_curvature_lines lines */
    count_memo *memo;     /* kept from tile to tile; or NULL */
    upcoming *next;
} family_rows;

/* Where the curvature of predictors k >= l is kept, unless the family has its own `pair`. */
#define PAIR(k, l) ((k) * ((k) + 1) / 2 + (l))

static inline int n_curvature_lines(int n_predictors) {
    return 2 * n_predictors + 1;
}

typedef struct {
    const char *name;
    int min_predictors, max_predictors; /* besides log alpha */
    void (*loglike)(family_rows *);
    /* The expected outcome, on one scale or both. For categories, the probability of category y. */
    void (*mean)(family_rows *);
    void (*log_mean)(family_rows *);
    /* The curvature of predictors k >= l, built in `spare` if need be; NULL where it is zero. */
    const double *(*pair)(const family_rows *, int k, int l, double *spare);
} family;

#define FOR_EACH_VECTOR(r, count) for (int r = 0; r < (count); r += LANES)

/* One value for each row. A likelihood is a long chain of operations that wait on each other, so it
   is taken in stages: in a short loop, the processor overlaps the chains of several vectors. */
typedef double row_line[STRIDE] __attribute__((aligned(64)));

/* The loop of a costly stage, during which the next tile keeps arriving. */
#define FOR_EACH_IN_STAGE(r, rows)                                                                 \
    for (requests q_ = take_requests((rows)->next, (rows)->count / LANES, LANES / 2); q_.line;     \
         q_.line = NULL)                                                                           \
        for (int r = 0, count_ = (rows)->count; r < count_ && (request(&q_, LANES / 2), true);     \
             r += LANES)

#define find_family ISA(find_family)
/* NULL if the problem names no family, or does not have that family's number of predictors. */
const family *find_family(const qt_problem *);

static inline const double *curvature_of(const family *f, const family_rows *rows, int k, int l,
                                         double *spare) {
    return f->pair ? f->pair(rows, k, l, spare) : LINE(rows->curvature, PAIR(k, l));
}

#define first_predictor ISA(first_predictor)
/* The value is the first predictor itself. */
void first_predictor(family_rows *);
