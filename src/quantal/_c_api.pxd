# The declarations of csrc/quantal.h, which documents them.
from libc.stdint cimport int32_t, int64_t, uint64_t


cdef extern from "quantal.h" nogil:
    ctypedef enum qt_status:
        QT_OK
        QT_NO_MEMORY
        QT_INTERRUPTED
        QT_UNSUPPORTED

    ctypedef enum qt_type:
        QT_FLOAT64
        QT_FLOAT32
        QT_INT8
        QT_INT16
        QT_INT32
        QT_INT64
        QT_UINT8
        QT_UINT64
        QT_BOOL

    ctypedef enum qt_link:
        QT_LOGIT

    ctypedef enum qt_count:
        QT_POISSON

    ctypedef enum qt_matrix:
        QT_NO_MATRIX

    ctypedef struct qt_column:
        const char *data
        int64_t stride
        qt_type type

    ctypedef struct qt_sparse_block:
        qt_column starts, indices, values
        int64_t n_stored
        int most_per_row, n_indices
        const int32_t *column_of

    ctypedef struct qt_margin:
        qt_column x
        int n_breaks, width
        bint wraps
        const double *breaks
        const double *table

    ctypedef struct qt_curves:
        int first, width, n_margins
        const qt_margin *margins
        const int32_t *factors
        const double *shifts
        const qt_column *multipliers

    ctypedef struct qt_design:
        const qt_curves *curves
        int n_curves
        const qt_column *columns
        int width
        const int64_t *rows
        const double *transform
        const qt_sparse_block *sparse_blocks
        int n_sparse_blocks, sparse_width

    ctypedef struct qt_predictor:
        int design, first, width, start, n_sets, shift
        qt_column offset, exposure
        bint sparse

    ctypedef struct qt_family:
        const char *name
        qt_link link
        qt_count count
        int n_levels, base
        double log_alpha, power, link_power

    ctypedef struct qt_factor:
        qt_column codes
        int32_t n_levels

    ctypedef struct qt_absorbed:
        const qt_factor *factors
        int n_factors, stride
        int32_t n_levels
        int effect_stride
        const double *effects
        const double *demeaning

    ctypedef struct qt_intercepts:
        int64_t n_groups
        const int64_t *starts
        const double *weights
        int n_nodes
        const double *nodes
        const double *log_weights
        const double *probes
        bint is_literal, hessian
        double tolerance
        double *facts
        double *scores
        double *drifts

    ctypedef struct qt_level_system:
        int32_t n_own, n_others
        int n_partners, stride
        const int32_t *starts
        const int32_t *partners
        const double *weights
        const double *inverses

    ctypedef struct qt_problem:
        qt_family family
        int64_t n_rows
        int n_designs, n_predictors, n_params
        const qt_design *designs
        const qt_predictor *predictors
        qt_column y, trials, freq_weights, prob_weights
        qt_absorbed absorbed

    ctypedef enum qt_choice_model:
        QT_NESTED, QT_EXACT, QT_MIXED

    enum: QT_STRATA

    ctypedef enum qt_shape:
        QT_TRIANGULAR

    ctypedef struct qt_groups:
        qt_choice_model model
        int64_t n_units
        const int64_t *starts
        const int64_t *first_event
        const int64_t *unit_starts
        const int64_t *units
        const double *weights
        const double *offset
        const int32_t *place
        const double *transform
        int64_t most_rows, most_flips
        double mean_rows
        int n_classes
        const int32_t *classes
        const int32_t *lambda_of
        int n_random, n_draws
        const int32_t *random_columns
        const int32_t *shapes
        const int32_t *spreads
        const int32_t *points
        const double **strata
        int64_t points_stride
        const int32_t *bases
        uint64_t seed
        const int64_t *numbers

    ctypedef struct qt_control:
        int n_threads
        int (*interrupted)(void *) noexcept nogil
        void *pools
        void *context

    ctypedef struct qt_sweep_options:
        qt_matrix matrix
        const double *whitening
        int leverage_power
        bint expected_leverage, ranges, by_level
        double *curvatures
        const int32_t *places
        bint single_matrix

    ctypedef struct qt_lasso:
        int order, size
        const double *matrix
        int32_t *members
        double *upper

    ctypedef struct qt_sparse_lasso:
        int order, n_rows, rank
        const int64_t *starts
        const int32_t *rows
        const double *values
        const double *low_rank
        const double *diagonal
        const double *added

    ctypedef struct qt_row_outputs:
        const double *whitening
        double *predictors
        double *loglike
        double *scores
        qt_column groups
        int64_t n_groups
        double *means

    ctypedef struct qt_clusters:
        int64_t n_clusters
        const int64_t *starts
        const double *whitening
        int n_shifts
        const double *shifts
        double scale
        double *matrices
        double *scores

    ctypedef struct qt_push:
        int direction, column
        double amount

    ctypedef struct qt_effect_options:
        bint logarithm
        int n_outcomes, n_equations, n_directions
        const int *equation_of
        const int *first_push
        const qt_push *pushes
        int n_scenarios
        const double *shifts

    ctypedef struct qt_array_data:
        const double *x
        int64_t n_rows, n_columns, row_stride, column_stride
        const double *y
        const double *offset
        const double *weights

    qt_status qt_array_sweep(
        const char *, const qt_array_data *, const double *, int, double *, double *, double *
    )
    qt_status qt_sweep(
        const qt_problem *, const double *, const qt_sweep_options *, const qt_control *, double *
    )
    qt_status qt_solve_lasso(qt_lasso *, const double *, const double *, double *)
    qt_status qt_descend(
        const qt_sparse_lasso *, const double *, const double *, const double *, double,
        const qt_control *, double *,
    )
    qt_status qt_grouped_sweep(
        const qt_problem *, const qt_groups *, const double *, bint, const qt_control *, double *,
        double *,
    )
    qt_status qt_intercept_sweep(
        const qt_problem *, const qt_intercepts *, const double *, const qt_control *, double *
    )
    qt_status qt_eliminate(
        const qt_level_system *, const double *, double *, bint, const qt_control *, double *
    )
    qt_status qt_rows(
        const qt_problem *, const double *, const qt_row_outputs *, const qt_control *
    )
    qt_status qt_cluster_moments(
        const qt_problem *, const qt_clusters *, const double *, const qt_control *
    )
    qt_status qt_effects(
        const qt_problem *, const double *, const qt_effect_options *, const qt_control *, double *
    )
    qt_status qt_scan(const qt_problem *, const qt_control *, double *)
    qt_status qt_write_columns(const qt_problem *, const qt_control *, double *, double *)
    bint qt_apply(const char *, const double *, int64_t, double *)

    bint qt_cholesky(int, const double *, double *)
    void qt_cholesky_solve(int, const double *, const double *, double *)
    void qt_invert_cholesky(int, const double *, double *, double *)

    void qt_initialize()
    const char *qt_isa_name(int)
    const char *qt_current_isa()
    bint qt_select_isa(const char *)
    int qt_openmp_version()
    int qt_max_threads()


cdef extern from "levels/levels.h" nogil:
    void qt_sort_codes(const int32_t *, int32_t, int32_t, int32_t *, int32_t *)
    qt_status qt_reduce_levels(
        const qt_level_system *, double, int32_t, int32_t *, int32_t *, double *
    )
    qt_status qt_link_levels(const int32_t *, int32_t, int, int32_t, double, int32_t *, uint64_t *)


cdef extern from "distinct.h" nogil:
    bint qt_bucket_distinct(const double *, int64_t, double, double, int, double *, int64_t *)


cdef extern from "fingerprint.h" nogil:
    uint64_t qt_fingerprint(const char *, int, int64_t, int64_t, int64_t, int64_t, const int64_t *)


cdef extern from "labels.h" nogil:
    qt_status qt_encode_text(
        void *stream, int64_t n_rows, int32_t *codes, int64_t *firsts, int32_t *n_labels
    )


cdef extern from "devices.h" nogil:
    bint qt_switch_device(const char *, bint)

cdef extern from "solver/solver.h" nogil:
    ctypedef enum qt_outcome:
        QT_CONVERGED

    ctypedef struct qt_iteration:
        double loglike, length, decrement

    ctypedef struct qt_solution:
        double *params
        double *totals
        double *estimate
        qt_iteration *history
        double loglike
        int n_steps
        qt_outcome outcome

    ctypedef struct qt_maximize_options:
        int max_steps
        double tolerance, loose_tolerance, sensitivity, unit, radius, growth
        bint needs_concavity
        const void *is_held
        const double *ranges
        const qt_solution *incumbent
        bint has_jeffreys_penalty

    ctypedef struct qt_workspace:
        pass

    qt_workspace *qt_new_workspace(int, int, int)
    void qt_free_workspace(qt_workspace *)
    const double *qt_workspace_ranges(const qt_workspace *)
    qt_status qt_maximize(
        const qt_problem *, const qt_maximize_options *, const qt_control *, qt_workspace *,
        qt_solution *,
    )
    qt_status qt_maximize_starts(
        const qt_problem *, const qt_maximize_options *, const qt_control *, qt_workspace *, int,
        qt_solution *,
    )
    qt_status qt_trace_profile(
        const qt_problem *, const qt_maximize_options *, const qt_control *, qt_workspace *, int,
        qt_solution *,
    )


cdef extern from "many/many.h" nogil:
    ctypedef enum qt_many_kind:
        QT_OUTCOMES, QT_GROUPS, QT_CANDIDATES

    ctypedef struct qt_many:
        const qt_problem *shared
        qt_many_kind kind
        int64_t n_fits
        const qt_design *columns
        const int64_t *order
        const int64_t *starts
        const double *start
        bint fills_gaps
        double tolerance, sensitivity, max_inflation
        bint is_robust, falls_back_on_firth, is_cox_reid, has_intercept
        int64_t max_rows
        int n_tests
        const void *tests

    ctypedef struct qt_fit_facts:
        pass

    ctypedef struct qt_many_results:
        qt_fit_facts *facts
        double *estimates
        double *covariances
        double *statistics

    qt_status qt_fit_many(const qt_many *, const qt_control *, const qt_many_results *)
    qt_status qt_weigh_candidates(
        const qt_design *, int64_t, const double *, int, const qt_control *, double *
    )

cdef extern from "mixed/mixed.h" nogil:
    ctypedef enum qt_mixed_sum:
        pass

    ctypedef struct qt_pattern:
        int32_t order, n_leading, n_sparse
        int n_loadings
        int64_t n_rows
        const int32_t *slots
        int64_t *starts
        int32_t *rows
        int64_t *tail_starts
        double work

    ctypedef struct qt_mixed:
        qt_mixed_sum sum
        const qt_pattern *pattern
        int mean, n_nodes
        const double *modes
        const double *given
        const double *nodes
        const double *roots

    int64_t n_values(const qt_pattern *)
    int64_t n_mixed_sums(const qt_problem *, const qt_mixed *)
    qt_status qt_find_pattern(qt_pattern *, int64_t)
    qt_status qt_index_pattern(qt_pattern *)
    void qt_release_pattern(qt_pattern *)
    qt_status qt_factorize_sparse(const qt_pattern *, double *, int)
    void qt_solve_sparse(const qt_pattern *, const double *, bint, double *)
    qt_status qt_invert_sparse(const qt_pattern *, const double *, double *, int)
    qt_status qt_mixed_sweep(
        const qt_problem *, const qt_mixed *, const double *, const qt_control *, double *
    )
