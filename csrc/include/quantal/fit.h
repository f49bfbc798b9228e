/* Quantal: maximum-likelihood regression for binary, ordered, multinomial and count outcomes.

       qt_columns x = {sizeof(qt_columns), QT_ROW_MAJOR, 3, values};
       qt_model model = {sizeof(qt_model), "logit", n_rows, &x, y};
       double params[3], covariance[3 * 3];
       qt_result fit = {sizeof(qt_result), params, covariance};
       char message[QT_MESSAGE_SIZE];
       if (qt_fit(&model, NULL, &fit, message) != QT_FIT_CONVERGED)
           fprintf(stderr, "%s\n", message);

   A struct starts as zeros, with its own size in `size`. Zero is every field's default, and new
   fields come last, so a program keeps working with later libraries and need not be rebuilt.

   The caller owns all memory. No function keeps a pointer, changes its inputs, prints or exits, and
   each may run in several threads at once. Results have the same bits on any number of threads. */
#ifndef QUANTAL_FIT_H
#define QUANTAL_FIT_H

#include <stddef.h>
#include <stdint.h>

#ifndef QT_API
#define QT_API
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* Room for the sentence that explains a status. Any `message` below may be NULL. */
#define QT_MESSAGE_SIZE 256

/* A negative status is an error, after which no output has a meaning. Any other describes a fit,
   in which a number that the data does not determine is NaN. */
typedef enum {
    QT_FIT_INTERRUPTED = -4,
    QT_FIT_NO_MEMORY = -3,
    QT_FIT_BAD_DATA = -2,     /* a value is not finite, or is outside its range */
    QT_FIT_BAD_ARGUMENT = -1, /* a field is absent, unknown, or has no meaning for the family */
    QT_FIT_CONVERGED = 0,
    QT_FIT_BOUNDARY = 1,     /* no dispersion or no excess zeros, or a level has no rows */
    QT_FIT_ALIASED = 2,      /* columns that others determine were left out, and are NaN */
    QT_FIT_SEPARATED = 3,    /* some rows are predicted perfectly; estimates are from the others */
    QT_FIT_CONSTANT = 4,     /* the outcome never varies */
    QT_FIT_TOO_FEW_ROWS = 5, /* fewer than the columns that are not 0 throughout */
    QT_FIT_NOT_CONVERGED = 6
} qt_fit_status;

/* Compressed layouts are CSR and CSC, as in SciPy, Eigen and R's Matrix. */
enum { QT_ROW_MAJOR, QT_COLUMN_MAJOR, QT_SPARSE_ROWS, QT_SPARSE_COLUMNS };

/* A matrix, with a row for each of the model's. A dense one is read in place. */
typedef struct {
    size_t size;
    int32_t layout;
    int32_t n_columns;
    const double *values;
    /* If it is sparse: row or column i has the entries from starts[i] up to starts[i + 1], and
       `indices` has each entry's column or row. Both count from 0. No place may have two. */
    const int32_t *starts, *indices;
} qt_columns;

/* family                          y                  params, in order
   ------------------------------  -----------------  -------------------------------------------
   gaussian                        any number         x
   logit probit cloglog firth      0 to 1, or trials  x
   poisson geometric nb1 nb2       a count            x; then alpha, in nb1 and nb2
   truncated-COUNT                 1 or more          the same, for each COUNT in the line above
   hurdle-COUNT                    a count            z, for the log odds of y > 0; then the same
   inflated-COUNT                  a count            z, for a structural zero; then the same
   probit-inflated-COUNT
   multinomial                     0 to n_levels - 1  x, for each level after the first in turn
   ordered-logit ordered-probit    0 to n_levels - 1  x; z, for each cutpoint in turn; cutpoints
   sequential-logit                0 to n_levels - 1  the same; x'b - cutpoint j is the log odds
                                                      of going past level j, once it is reached
   gamma                           above 0            x; phi
   tweedie                         0 or more          x; phi
   beta                            between 0 and 1    x; precision
   beta-binomial                   0 to trials        x; precision

   An intercept is a column of ones. An ordered model has none: P(y <= j) = F(cutpoint j - x'b). */
typedef struct {
    size_t size;
    const char *family;
    int64_t n_rows;
    const qt_columns *x;
    const double *y;
    /* The rest are optional. */
    const double *offset;       /* added to x'b; the logarithm of any exposure belongs here */
    const double *freq_weights; /* how many times each row counts */
    const double *prob_weights; /* sampling weights, which call for a robust covariance */
    const double *trials;       /* in a binary family or beta-binomial; y are successes */
    /* The zero part, by default an intercept; or dense columns whose slopes differ by cutpoint. */
    const qt_columns *z;
    int64_t n_levels; /* required in a multinomial or ordered model */
    double power;     /* required in tweedie: that of the variance, between 1 and 2 */
} qt_model;

/* The inverse of the observed information; its sandwich; and that times nobs / (nobs - rank). */
enum { QT_NONROBUST, QT_HC0, QT_HC1 };

typedef struct {
    size_t size;
    int32_t cov_type;
    int32_t n_threads; /* by default, OpenMP's */
    /* Of the estimates, in standard errors, and of those relatively. By default 1e-6. */
    double tolerance;
    /* Called now and then in long work, on the calling thread. Nonzero abandons the work. */
    int (*interrupted)(void *context);
    void *context;
} qt_options;

typedef struct {
    size_t size;
    double *params;     /* room for qt_n_params of them */
    double *covariance; /* room for the square of that; or NULL */
    int32_t status;
    int32_t rank; /* the parameters, without those of aliased columns */
    double loglike;
    double nobs; /* the rows, or their total frequency weight */
} qt_result;

/* How many parameters a model has; or QT_FIT_BAD_ARGUMENT. No row is read. */
QT_API int32_t qt_n_params(const qt_model *model, char *message);

/* Fit a model. Returns a qt_fit_status, which is also the result's. `options` may be NULL. */
QT_API int32_t qt_fit(const qt_model *model, const qt_options *options, qt_result *result,
                      char *message);

/* Fit each column of `outcomes` in place of the model's y, with threads across the fits. NaN marks
   a missing value. Returns 0 or an error, and `results` is an array with an item for each column.
   The layout may not be QT_SPARSE_ROWS. */
QT_API int32_t qt_fit_outcomes(const qt_model *model, const qt_columns *outcomes,
                               const qt_options *options, qt_result *results, char *message);

/* The expected outcome of each row, or of one trial; or its n_levels probabilities, row by row.
   `model` has the new rows; its y, weights and trials are not read, and NaN in gives NaN out. Only
   the params and status of `fit` are read, and a status above QT_FIT_ALIASED is refused. Returns 0
   or an error. */
QT_API int32_t qt_predict(const qt_model *model, const qt_result *fit, const qt_options *options,
                          double *means, char *message);

/* The library's version, as "major.minor.patch". */
QT_API const char *qt_version(void);

/* A few words for a status, such as "too few rows". */
QT_API const char *qt_status_text(int32_t status);

#ifdef __cplusplus
}
#endif
#endif
