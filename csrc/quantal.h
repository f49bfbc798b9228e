/* Quantal's numerical core, as its binding sees it. No function here keeps state between calls,
   and each may be called from several threads at once. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

typedef enum { QT_OK, QT_NO_MEMORY, QT_INTERRUPTED, QT_UNSUPPORTED } qt_status;

typedef enum {
    QT_FLOAT64,
    QT_FLOAT32,
    QT_INT8,
    QT_INT16,
    QT_INT32,
    QT_INT64,
    QT_UINT8,
    QT_UINT16,
    QT_UINT32,
    QT_UINT64,
    QT_BOOL
} qt_type;

/* Apply a macro to each of those, with the type that holds it. */
#define QT_EACH_TYPE(apply)                                                                        \
    apply(QT_FLOAT64, double) apply(QT_FLOAT32, float) apply(QT_INT8, int8_t)                      \
        apply(QT_INT16, int16_t) apply(QT_INT32, int32_t) apply(QT_INT64, int64_t)                 \
            apply(QT_UINT8, uint8_t) apply(QT_UINT16, uint16_t) apply(QT_UINT32, uint32_t)         \
                apply(QT_UINT64, uint64_t) apply(QT_BOOL, uint8_t)

/* One value per row, read in place. An optional column is absent when `data` is NULL. */
typedef struct {
    const char *data;
    int64_t stride; /* in bytes; may be zero or negative */
    qt_type type;
} qt_column;

static inline int size_of(qt_type type) {
    static const int SIZES[] = {8, 4, 1, 2, 4, 8, 1, 2, 4, 8, 1};
    return SIZES[type];
}

/* How many of these columns lie side by side in memory, as in a C-ordered array. */
static inline int adjacent_columns(const qt_column *columns, int available) {
    int n = 1;
    while (n < available && columns[n].type == columns->type &&
           columns[n].stride == columns->stride &&
           (uintptr_t)columns[n].data == (uintptr_t)columns[n - 1].data + size_of(columns->type))
        n++;
    return n;
}

/* Sparse columns. Row i has the stored entries starts[i] .. starts[i + 1], or entry i alone if
   there are no starts: that is a column of category codes. */
typedef struct {
    qt_column starts, indices;
    qt_column values; /* 1 if absent */
    int64_t n_stored;
    int most_per_row, n_indices;
    const int32_t *column_of; /* each index's place among the design's sparse columns, or -1 */
} qt_sparse_block;

/* Piecewise cubic functions of one variable. A piece starts at each break, and one lies before the
   first. Its part of the table is groups of four: an origin, a rate and two zeros; and then each
   function's coefficients, by rising power of (x - origin) * rate. */
typedef struct {
    qt_column x;
    int n_breaks, width;
    bool wraps; /* x is first brought between the outer breaks, which are a period apart */
    const double *breaks, *table;
} qt_margin;

/* A design's columns from `first` on, which are computed as they are read. With one margin they are
   its functions. With several, each is a product of one function of each, less a shift. */
typedef struct {
    int first, width, n_margins;
    const qt_margin *margins;
    const int32_t *factors; /* for each column, those functions' places among all the margins' */
    const double *shifts;
    const qt_column *multipliers; /* one for each column, or NULL */
} qt_curves;

typedef struct {
    const qt_column *columns;
    int width;
    const int64_t *rows;     /* where each row of the problem lies in the columns, or NULL */
    const double *transform; /* upper triangular, row-major: the design is read as X T; or NULL */
    const qt_sparse_block *sparse_blocks;
    int n_sparse_blocks, sparse_width;
    const qt_curves *curves; /* in order. Only tiles compute them; `columns` has NaN there. */
    int n_curves;
} qt_design;

/* eta = (columns first .. first + width of a design) . coefficients + offset + log(exposure).

   With n_sets > 0 there are that many sets of coefficients, one after another, and a row uses set
   number y + shift; eta is 0 if there is no such set. For any row, a later predictor's coefficients
   must not come before an earlier one's. */
typedef struct {
    int design, first, width;
    int start; /* position of the first coefficient among the parameters */
    int n_sets, shift;
    qt_column offset, exposure;
    bool sparse; /* it also uses all of the design's sparse columns, whose coefficients come last */
} qt_predictor;

typedef enum { QT_LOGIT, QT_PROBIT, QT_CLOGLOG } qt_link;

typedef enum { QT_POISSON, QT_NB2, QT_NB1, QT_GEOMETRIC } qt_count;

/* Each family reads the options that apply to it. */
typedef struct {
    const char *name;
    qt_link link;
    qt_count count;
    int n_levels, base;
    double log_alpha;  /* a known dispersion: that of QT_GEOMETRIC, or phi with no predictor */
    double power;      /* of an amount's variance */
    double link_power; /* the mean to this power is the predictor; 0 stands for the logarithm */
} qt_family;

typedef struct {
    qt_column codes;
    int32_t n_levels;
} qt_factor;

/* Absorbed factors, whose levels are numbered one factor after another. Either table may be NULL.
 */
typedef struct {
    const qt_factor *factors;
    int n_factors, stride; /* a level's line has `stride` doubles, a multiple of 8 */
    int32_t n_levels;
    int effect_stride;
    const double *effects; /* those of a row's levels are added to the first predictor */
    /* The lines of a row's levels are subtracted from the first design, once transformed. */
    const double *demeaning;
} qt_absorbed;

typedef struct {
    qt_family family;
    int64_t n_rows;
    int n_designs, n_predictors, n_params;
    const qt_design *designs;
    const qt_predictor *predictors;
    qt_column y, trials, freq_weights, prob_weights;
    qt_absorbed absorbed;
} qt_problem;

/* Where a design's dense columns start, when all designs stand side by side. */
static inline int columns_before(const qt_problem *problem, int design) {
    int count = 0;
    for (int d = 0; d < design; d++)
        count += problem->designs[d].width;
    return count;
}

static inline int total_width(const qt_problem *problem) {
    return columns_before(problem, problem->n_designs);
}

typedef struct {
    int n_threads;
    /* Called now and then on the calling thread; nonzero abandons the work. May be NULL. */
    int (*interrupted)(void *context);
    /* For each thread, memory that it keeps from pass to pass; or NULL. */
    struct qt_pool *pools;
    void *context;
} qt_control;

/* Which matrix a sweep sums. g is a row's score and w its sampling weight. */
typedef enum {
    QT_NO_MATRIX,
    QT_OBSERVED, /* minus the Hessian */
    QT_EXPECTED, /* its expectation */
    QT_OUTER,    /* w g g' */
    QT_MEAT      /* w^2 g g' / (1 - leverage)^leverage_power */
} qt_matrix;

typedef struct {
    qt_matrix matrix;
    /* For one predictor: upper triangular R, with R R' the inverse information, or that inverse
       itself if the predictor is sparse; or NULL. */
    const double *whitening;
    int leverage_power;
    bool expected_leverage; /* leverages use the expected curvature, not the observed */
    bool ranges;
    /* Also total a line for each absorbed level. With w and s the curvature and slope by the first
       predictor, it has w x for each column, the curvature by that and each later predictor, s, w.
     */
    bool by_level;
    double *curvatures; /* unless it is NULL, it receives each row's w, at that row's place */
    const int32_t *places;
    bool single_matrix; /* the matrix only steers, and may be summed in single precision */
} qt_sweep_options;

/* `out` receives any lines of levels, the log-likelihood, the score, the matrix if there is one,
 * and if `ranges` is set the maxima of all design columns and then their negated minima. */
qt_status qt_sweep(const qt_problem *, const double *params, const qt_sweep_options *,
                   const qt_control *, double *out);

/* A symmetric matrix H, and the Cholesky factor of its block for some members, in their order. */
typedef struct {
    int order, size;
    const double *matrix;
    int32_t *members;
    double *upper; /* square, like the matrix */
} qt_lasso;

/* Move x by the d that minimises d'H d / 2 - slope'd + penalty'|x + d|. The members become those
   that are not 0, or have no penalty. QT_UNSUPPORTED if a block on the way is not positive
   definite. */
qt_status qt_solve_lasso(qt_lasso *, const double *slope, const double *penalty, double *x);

/* H = Z'Z - U U' + diag(added), with Z in compressed columns. */
typedef struct {
    int order, n_rows, rank;
    const int64_t *starts;
    const int32_t *rows;
    const double *values;
    const double *low_rank;         /* U, row by row */
    const double *diagonal, *added; /* the first is that of Z'Z - U U' */
} qt_sparse_lasso;

/* Bring `step` near the same d, until a cycle of passes adds less than this `share` to its gain. */
qt_status qt_descend(const qt_sparse_lasso *, const double *slope, const double *penalty,
                     const double *x, double share, const qt_control *, double *step);

#define QT_PROBE_STEP (1.0 / 256)

/* Runs of a problem's rows, each with a normal intercept that is integrated out. */
typedef struct {
    int64_t n_groups;
    const int64_t *starts; /* and then the end */
    const double *weights; /* or NULL */
    /* A node lies at (the mode) + (the spread there) (the node) + (its probe). The weights are for
       the integrand over a normal density. Each array is padded to a multiple of 8. */
    int n_nodes;
    const double *nodes, *log_weights, *probes;
    /* Differentiate the rule itself, and not the integral. Its first five nodes are then probes, a
       step apart, and there is no Hessian. */
    bool is_literal, hessian;
    double tolerance; /* of the modes */
    /* Outputs for each group, or NULL. The four facts are the log-likelihood, the mode, and the
       slope and curvature of the rows there. Drifts are the mode's derivatives. Both those and the
       scores must start as zeros. */
    double *facts, *scores, *drifts;
} qt_intercepts;

/* The parameters are the problem's, and then log sd. `out` receives the log-likelihood, the score,
   and any information: a square with the others' lower triangle, and then the line of the last. */
qt_status qt_intercept_sweep(const qt_problem *, const qt_intercepts *, const double *params,
                             const qt_control *, double *out);

/* Weighted rows, in the order of the first absorbed factor, whose levels are called its own. */
typedef struct {
    int32_t n_own, n_others;
    int n_partners, stride;
    const int32_t *starts;   /* of each own level's rows, and then the end */
    const int32_t *partners; /* each row's levels of the other factors, numbered from 0 */
    const double *weights;
    const double *inverses; /* of each own level's diagonal entry */
} qt_level_system;

/* Solve for the own levels, given lines for the `others` and right-hand sides in `own`; NULL stands
   for zeros. `out` receives the other levels' left-hand sides. But if this `is_last`, the solution
   replaces `own`, and `out` receives the products of the right-hand sides with it. */
qt_status qt_eliminate(const qt_level_system *, const double *others, double *own, bool is_last,
                       const qt_control *, double *out);

#define QT_STRATA (1 << 16)

typedef enum { QT_NESTED, QT_EXACT, QT_MIXED } qt_choice_model;
typedef enum { QT_NORMAL, QT_LOGNORMAL, QT_NEGATIVE_LOGNORMAL, QT_UNIFORM, QT_TRIANGULAR } qt_shape;

/* A likelihood that is a sum over units, on the first design of a problem. A unit is a group of
   consecutive rows or, in a panel, a run of groups. The parameters are the columns' coefficients,
   and then the lambdas or the spreads. */
typedef struct {
    qt_choice_model model;
    int64_t n_units;
    const int64_t *starts, *first_event; /* rows, for each group */
    const int64_t *unit_starts;          /* groups; or NULL */
    const int64_t *units;                /* those to sum over; or NULL for all */
    const double *weights;               /* for each of those; or NULL */
    const double *offset;                /* or NULL */
    const int32_t *place;    /* among the coefficients, of each dense and then each sparse column */
    const double *transform; /* in that order, as in qt_design; or NULL */
    int64_t most_rows;       /* in a unit */
    int64_t most_flips;      /* the most, over groups, of the fewer of its events and other rows */
    double mean_rows;

    /* Each row's nest; or in QT_EXACT, 1 for an event and 0 otherwise. */
    int n_classes;
    const int32_t *classes, *lambda_of; /* -1 for a lambda of 1 */

    int n_random, n_draws;
    const int32_t *random_columns, *shapes; /* in rising order */
    const int32_t *spreads; /* pairs: the random coefficient that each adds to, and its draw */
    /* Sobol's points for each random coefficient, as numbers of strata; or else NULL, and Halton's
       bases. `strata` has the draw of each stratum, for each random coefficient. */
    const int32_t *points;
    int64_t points_stride;
    const double *const *strata;
    const int32_t *bases;
    uint64_t seed;          /* of the shifts; or the number of Halton's first point */
    const int64_t *numbers; /* for each unit, which chooses its draws */
} qt_groups;

/* `out` receives the log-likelihood, the score, the lower triangle of minus the Hessian by rows if
   it is wanted, and the largest difference within a group in each column. `unit_totals`, unless it
   is NULL, receives each unit's weighted log-likelihood and score. */
qt_status qt_grouped_sweep(const qt_problem *, const qt_groups *, const double *params,
                           bool hessian, const qt_control *, double *out, double *unit_totals);

/* Per-row results. Any pointer may be NULL. */
typedef struct {
    const double *whitening;
    double *predictors; /* n_predictors x n_rows */
    double *loglike;    /* n_rows, weighted */
    double *scores;     /* n_rows x n_params, weighted; added to */
    /* If present, `scores` has a row for each group instead, and receives their totals. */
    qt_column groups;
    int64_t n_groups;
    double *means; /* n_rows; for categories, the probability of y */
} qt_row_outputs;

qt_status qt_rows(const qt_problem *, const double *params, const qt_row_outputs *,
                  const qt_control *);

/* Runs of the rows of a problem that has one dense predictor, whose whitened columns are x. A row
   has an expected curvature w, a slope s, and an outcome whose variance times `scale` is v. */
typedef struct {
    int64_t n_clusters;
    const int64_t *starts;   /* and then the end */
    const double *whitening; /* upper triangular */
    int n_shifts;
    const double *shifts;
    double scale;
    /* Added to. With f = v^2 / (v^2 + shift), a cluster has the packed lower triangle of the total
       of factor w x x', for the factor 1 and then for f / v, f and f^2 at each shift; and the total
       of factor s x, for 1 and then for f at each shift. */
    double *matrices, *scores;
} qt_clusters;

qt_status qt_cluster_moments(const qt_problem *, const qt_clusters *, const double *params,
                             const qt_control *);

/* Sums behind marginal effects, for f = the mean of each outcome, or its logarithm.

   An equation is one set of coefficients. The last design, L, belongs to no predictor. Direction d
   moves the predictor of equation e, in each row, by the sum of amount * L[row, column] over the
   pushes of e with that direction. */
typedef struct {
    int direction, column;
    double amount;
} qt_push;

typedef struct {
    bool logarithm;
    int n_outcomes, n_equations, n_directions;
    const int *equation_of; /* each predictor's (first) equation */
    const int *first_push;  /* n_equations + 1 offsets into pushes */
    const qt_push *pushes;
    /* A scenario adds a constant to each equation. They share one reading of the rows. */
    int n_scenarios;
    const double *shifts; /* n_scenarios x n_equations */
} qt_effect_options;

/* For each scenario and outcome, `out` receives these weighted sums: f; (df / d eta_e) L, equation
   by equation; df / d params; and for each direction, the derivative of df / d params along it. */
qt_status qt_effects(const qt_problem *, const double *params, const qt_effect_options *,
                     const qt_control *, double *out);

/* `out` receives four numbers for each design column, in four runs: NaN if any value is not finite
   (else 0), a positive number if any is not whole (else 0), the maximum, the negated minimum. */
qt_status qt_scan(const qt_problem *, const qt_control *, double *out);

/* The dense columns, as doubles: each one's total and, unless `lines` is NULL, its values. */
qt_status qt_write_columns(const qt_problem *, const qt_control *, double *totals, double *lines);

/* Apply the vector function `name` to each element. False if there is none of that name. */
bool qt_apply(const char *name, const double *x, int64_t count, double *out);

/* One of the named single-design families, on strided doubles. Strides count elements. Any vector
   or result may be NULL. */
typedef struct {
    const double *x;
    int64_t n_rows, n_columns, row_stride, column_stride;
    const double *y, *offset, *weights;
} qt_array_data;

qt_status qt_array_sweep(const char *family, const qt_array_data *, const double *params,
                         int n_threads, double *loglike, double *score, double *hessian);

/* Dense algebra on row-major n x n matrices, for use between sweeps, where a threaded BLAS would
   leave its workers spinning on the cores that the next sweep needs. */
bool qt_cholesky(int n, const double *matrix, double *lower);
void qt_cholesky_solve(int n, const double *lower, const double *right, double *solution);
void qt_invert_cholesky(int n, const double *lower, double *whitening, double *inverse);

/* Call once before anything else. */
void qt_initialize(void);

/* The instruction sets that this build and CPU share, from worst to best; NULL past the last. */
const char *qt_isa_name(int index);
const char *qt_current_isa(void);
bool qt_select_isa(const char *name);

int qt_openmp_version(void); /* 0 in a serial build */
int qt_max_threads(void);
