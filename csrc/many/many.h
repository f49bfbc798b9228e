/* Many fits in one call. Threads go across the fits, and each runs whole on one thread's copy of
   its rows, so its bits depend on those rows alone.

   The usual troubles are diagnosed here. Anything that cannot be proved is deferred to the caller,
   whose ordinary fit is the authority. */
#pragma once

#include "../include/quantal/fit.h"
#include "../quantal.h"

/* Statuses that outside callers never see. */
#define QT_FIT_FIRTH ((qt_fit_status)7)
#define QT_FIT_DEFERRED ((qt_fit_status)8)

/* What a fit has of its own: an outcome, some of the rows, or one more column, which comes last. */
typedef enum { QT_OUTCOMES, QT_GROUPS, QT_CANDIDATES } qt_many_kind;

typedef struct {
    /* Binomial, Firth's, count or Gaussian, on one dense design. No weight may be 0. */
    const qt_problem *shared;
    qt_many_kind kind;
    int64_t n_fits;
    const qt_design *columns;      /* outcomes or candidates, which are NaN where missing */
    const int64_t *order, *starts; /* the rows, group after group; where each starts, and the end */
    const double *start;           /* coefficients that are near those of every fit; or NULL */
    bool fills_gaps; /* a candidate's are its mean; otherwise those rows are dropped */

    double tolerance, sensitivity, max_inflation;
    bool is_robust, falls_back_on_firth, is_cox_reid;
    bool has_intercept; /* the first column is constant in all the rows */
    int64_t max_rows;   /* a larger group is deferred */
    /* Sets of columns, a flag for each column, to test by holding them at 0: in Firth's fits with
       their penalty, and in Cox and Reid's with their alpha. */
    int n_tests;
    const bool *tests;
} qt_many;

typedef struct {
    double loglike;      /* as a sweep gives it, with sampling weights of mean 1 */
    double nobs, unit;   /* the total frequency weight, and the mean sampling weight */
    double rank, status; /* the number of parameters that are not aliased; a qt_fit_status */
    double largest, is_fractional; /* of a count, or of the trials; NaN and 0 if there is none */
} qt_fit_facts;

/* A line for each fit, in which NaN must stand at first. The parameters are the coefficients, and
   then any alpha. Least squares' covariance is yet to be multiplied by its scale. */
typedef struct {
    qt_fit_facts *facts;
    double *estimates, *covariances, *statistics;
} qt_many_results;

qt_status qt_fit_many(const qt_many *, const qt_control *, const qt_many_results *);

/* What score tests need of some candidates. Each row has a line of `stride` numbers, a multiple of
   8. Its first N_SQUARED are summed times the candidate's square, and the rest times the candidate.
   `out` receives two such lines for each: those sums, and the plain totals where it is missing. */
#define QT_N_SQUARED 3
qt_status qt_weigh_candidates(const qt_design *candidates, int64_t n_rows, const double *lines,
                              int stride, const qt_control *, double *out);
