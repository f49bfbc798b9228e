/* Choose, at run time, among the builds of the kernels. */
#include <math.h>
#include <string.h>

#include "factorials.h"
#include "kernels.h"
#include "threads.h"

typedef struct {
    const char *name;
    const qt_kernels *kernels;
} instruction_set;

static instruction_set available[3] = {{"baseline", &qt_kernels_baseline}};
static int n_available = 1;
static const instruction_set *_Atomic current = available;

double qt_log_factorials[QT_N_FACTORIALS];

void qt_initialize(void) {
    for (int k = 2; k < QT_N_FACTORIALS; k++)
        qt_log_factorials[k] = lgamma(k + 1.0);
    qt_watch_for_fork();
#ifdef QT_HAVE_X86_KERNELS
    n_available = 1;
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        available[n_available++] = (instruction_set){"avx2", &qt_kernels_avx2};
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl"))
        available[n_available++] = (instruction_set){"avx512", &qt_kernels_avx512};
#endif
    current = &available[n_available - 1];
}

const char *qt_isa_name(int index) {
    return index >= 0 && index < n_available ? available[index].name : NULL;
}

const char *qt_current_isa(void) {
    return current->name;
}

bool qt_select_isa(const char *name) {
    for (int i = 0; i < n_available; i++)
        if (strcmp(name, available[i].name) == 0) {
            current = &available[i];
            return true;
        }
    return false;
}

qt_status qt_sweep(const qt_problem *problem, const double *params, const qt_sweep_options *options,
                   const qt_control *control, double *out) {
    return current->kernels->sweep(problem, params, options, control, out);
}

qt_status qt_grouped_sweep(const qt_problem *problem, const qt_groups *groups, const double *params,
                           bool hessian, const qt_control *control, double *out,
                           double *unit_totals) {
    return current->kernels->grouped_sweep(problem, groups, params, hessian, control, out,
                                           unit_totals);
}

qt_status qt_intercept_sweep(const qt_problem *problem, const qt_intercepts *rule,
                             const double *params, const qt_control *control, double *out) {
    return current->kernels->intercept_sweep(problem, rule, params, control, out);
}

qt_status qt_mixed_sweep(const qt_problem *problem, const qt_mixed *mixed, const double *params,
                         const qt_control *control, double *out) {
    return current->kernels->mixed_sweep(problem, mixed, params, control, out);
}

qt_status qt_eliminate(const qt_level_system *system, const double *others, double *own,
                       bool is_last, const qt_control *control, double *out) {
    return current->kernels->eliminate(system, others, own, is_last, control, out);
}

qt_status qt_rows(const qt_problem *problem, const double *params, const qt_row_outputs *outputs,
                  const qt_control *control) {
    return current->kernels->rows(problem, params, outputs, control);
}

qt_status qt_cluster_moments(const qt_problem *problem, const qt_clusters *clusters,
                             const double *params, const qt_control *control) {
    return current->kernels->cluster_moments(problem, clusters, params, control);
}

qt_status qt_effects(const qt_problem *problem, const double *params,
                     const qt_effect_options *options, const qt_control *control, double *out) {
    return current->kernels->effects(problem, params, options, control, out);
}

qt_status qt_scan(const qt_problem *problem, const qt_control *control, double *out) {
    return current->kernels->scan(problem, control, out);
}

qt_status qt_write_columns(const qt_problem *problem, const qt_control *control, double *totals,
                           double *lines) {
    return current->kernels->columns(problem, control, totals, lines);
}

bool qt_apply(const char *name, const double *x, int64_t count, double *out) {
    return current->kernels->apply(name, x, count, out);
}

bool qt_cholesky(int n, const double *matrix, double *lower) {
    return current->kernels->cholesky(n, matrix, lower);
}

void qt_cholesky_solve(int n, const double *lower, const double *right, double *solution) {
    current->kernels->cholesky_solve(n, lower, right, solution);
}

void qt_invert_cholesky(int n, const double *lower, double *whitening, double *inverse) {
    current->kernels->invert_cholesky(n, lower, whitening, inverse);
}

qt_status qt_weigh_candidates(const qt_design *candidates, int64_t n_rows, const double *lines,
                              int stride, const qt_control *control, double *out) {
    return current->kernels->weigh_candidates(candidates, n_rows, lines, stride, control, out);
}
