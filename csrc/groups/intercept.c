/* One normal intercept b for each group, added to the first predictor of any row family:

       L = integral over b of exp(h),   h = (the rows' log-likelihood) + log (the density of b).

   A rule's nodes are placed around the mode of h, and lie across the lanes. With posterior
   weights over them, the score is the mean of h's gradient g, and the information is the mean of
   its curvature less the variance of g. In a large group those two nearly cancel. So b is measured
   from a point that follows the mode as the parameters move, which leaves little variance.

   Few nodes, and Laplace's one, are no longer that integral. The score is then that of the rule
   itself, whose nodes move with the mode and with the curvature there. */
#include <math.h>

#include "../math/exp.h"
#include "../passes/pass.h"
#include "../tiles/blocks.h"
#include "../tiles/sparse.h"
#include "modes.h"

/* A node that weighs less counts for nothing, since its derivatives may have overflowed. */
#define NEGLIGIBLE_WEIGHT 1e-100

/* A group's totals. Its parameters are the problem's, and then log sd. */
typedef struct {
    int last, n_met, *met; /* the parameters that its rows bear on */
    bool *is_met;
    vec *gradients; /* for each parameter: at each node, and then its mean curvature with b */
    vec *intercepts, *values, *slopes, *weights; /* at each node: b, h, dh / db */
    double curvature;                            /* the mean of that by b */
    double *score, *drift;                       /* drift is d mode / d parameter */
    double *unused;
} group;

static group open_group(const batch *b, carver *scratch) {
    const int n = b->problem->n_params + 1, nv = b->n_vectors;
    group g = {.last = n - 1, .met = CARVE(scratch, int, n), .is_met = CARVE(scratch, bool, n)};
    g.gradients = CARVE(scratch, vec, (int64_t)n * (nv + 1));
    g.intercepts = CARVE(scratch, vec, nv), g.values = CARVE(scratch, vec, nv);
    g.slopes = CARVE(scratch, vec, nv), g.weights = CARVE(scratch, vec, nv);
    g.score = CARVE(scratch, double, n), g.drift = CARVE(scratch, double, n);
    g.unused = CARVE(scratch, double, n);
    return g;
}

INLINE vec *gradient_of(const batch *b, const group *g, int parameter) {
    return g->gradients + (int64_t)parameter * (b->n_vectors + 1);
}

INLINE vec *meet(const batch *b, group *g, int parameter) {
    vec *line = gradient_of(b, g, parameter);
    if (!g->is_met[parameter]) {
        g->is_met[parameter] = true;
        g->met[g->n_met++] = parameter;
        for (int v = 0; v <= b->n_vectors; v++)
            line[v] = splat(0);
    }
    return line;
}

/* Add some rows' `values`, times their columns of predictor k, to one vector of each gradient. */
static void add_rows(const batch *b, group *g, int k, int first, int end, const vec *values,
                     int v) {
    const tile *t = b->tile;
    const qt_predictor *p = &t->problem->predictors[k];
    const double *x = columns_of(t, k);
    for (int c = 0; c < p->width && !p->n_sets; c += 3) {
        const int d = c + 1 < p->width ? c + 1 : c, e = c + 2 < p->width ? c + 2 : c;
        vec sums[3] = {splat(0), splat(0), splat(0)};
        for (int r = first; r < end; r++) {
            sums[0] += LINE(x, c)[r] * values[r];
            sums[1] += LINE(x, d)[r] * values[r];
            sums[2] += LINE(x, e)[r] * values[r];
        }
        UNROLL for (int j = 0; j < 3; j++) if (c + j < p->width) meet(b, g, p->start + c + j)[v] +=
            sums[j];
    }
    for (int r = first; r < end && p->n_sets; r++)
        for (int c = 0, start = (int)start_in_row(t, k, r); c < p->width && start >= 0; c++)
            meet(b, g, start + c)[v] += LINE(x, c)[r] * values[r];
    const sparse_layers *sparse = sparse_of(t, k);
    for (int r = first; r < end && sparse; r++)
        for (int i = 0; i < sparse->counts[r]; i++)
            meet(b, g, (int)sparse_start(t, k) + LINE(sparse->columns, i)[r])[v] +=
                LINE(sparse->values, i)[r] * values[r];
}

static void add_gradients(batch *b, group *g, int first, int end) {
    for (int v = 0; v < b->n_vectors; v++) {
        const vec *values = at_nodes(b, 0, v), *slopes = at_nodes(b, 1, v);
        vec value = g->values[v], slope = g->slopes[v];
        for (int r = first; r < end; r++)
            value += values[r], slope += slopes[r];
        g->values[v] = value, g->slopes[v] = slope;
        for (int k = 0; k < b->problem->n_predictors; k++)
            add_rows(b, g, k, first, end, at_nodes(b, 1 + k, v), v);
    }
}

/* Add the density of b, and set the posterior weights; gives the log of the integral. */
static double weigh_nodes(const batch *b, group *g, double spread) {
    vec *by_sd = meet(b, g, g->last), highest = splat(-INFINITY), sum = {0};
    for (int v = 0; v < b->n_vectors; v++) {
        by_sd[v] = b->precision * g->intercepts[v] * g->intercepts[v] - 1;
        g->slopes[v] -= b->precision * g->intercepts[v];
        g->values[v] += load(b->rule->log_weights + v * LANES) - (by_sd[v] + 1) / 2;
        /* A node far out may overflow. */
        g->values[v] = choose(g->values[v] > -INFINITY, g->values[v], splat(-INFINITY));
        highest = at_least(g->values[v], highest);
    }
    const double top = lane_max(highest);
    for (int v = 0; v < b->n_vectors; v++)
        sum += g->weights[v] = vec_exp(g->values[v] - top);
    const double total = lane_sum(sum);
    for (int v = 0; v < b->n_vectors; v++)
        g->weights[v] = only_if(g->weights[v] > NEGLIGIBLE_WEIGHT, g->weights[v] / total);
    return top + log(total * spread * sqrt(b->precision));
}

INLINE double mean_of(const batch *b, const group *g, const vec *values, int64_t stride) {
    vec sum = {0};
    for (int v = 0; v < b->n_vectors; v++)
        sum += only_if(g->weights[v] > 0, g->weights[v] * values[v * stride]);
    return lane_sum(sum);
}

/* Put the rows' mean curvatures in the tile's lines. */
static void average_curvatures(batch *b, group *g, int first, int end, double weight) {
    const int n = b->problem->n_predictors;
    vec means[TILE_ROWS];
    for (int k = 0; k < n; k++)
        for (int l = 0; l <= k; l++) {
            const vec *values = at_nodes(b, 1 + n + PAIR(k, l), 0);
            double *line = LINE(b->tile->rows.curvature, PAIR(k, l)), total = 0;
            for (int r = first; r < end; r++) {
                const double mean = mean_of(b, g, values + r, STRIDE);
                means[r] = splat(mean), line[r] = weight * mean, total += mean;
            }
            g->curvature += k ? 0 : total;
            if (l == 0)
                add_rows(b, g, k, first, end, means, b->n_vectors);
        }
}

static void add_tile_blocks(tile *t, group *g, double *matrix) {
    /* The slopes are not wanted, but must be numbers. */
    memset(t->rows.slope, 0, (size_t)t->problem->n_predictors * STRIDE * sizeof(double));
    if (blocks_need_rows(t->problem))
        transpose_tile(t);
    for (int k = 0; k < t->problem->n_predictors; k++)
        for (int l = 0; l <= k; l++) {
            double *line = LINE(t->rows.curvature, PAIR(k, l));
            for (int r = t->n_rows; r < t->rows.count; r++)
                line[r] = 0;
            add_block(t, k, l, line, g->unused, matrix);
        }
}

/* Leaves each gradient as its difference from the score. */
static void set_integrals_score(const batch *b, group *g) {
    const int nv = b->n_vectors;
    gradient_of(b, g, g->last)[nv] = splat(-2 * b->precision * mean_of(b, g, g->intercepts, 1));
    for (const int *a = g->met; a < g->met + g->n_met; a++) {
        vec *gradient = gradient_of(b, g, *a);
        g->drift[*a] = -gradient[nv][0] / g->curvature;
        for (int v = 0; v < nv; v++)
            gradient[v] += g->drift[*a] * g->slopes[v];
        g->score[*a] = mean_of(b, g, gradient, 1);
        for (int v = 0; v < nv; v++)
            gradient[v] = only_if(g->weights[v] > 0, gradient[v] - g->score[*a]);
    }
}

/* The first nodes have no weight, and lie at -2 to 2 steps from the mode. A family has only two
   derivatives, and these give the third. */
static void differentiate(const vec *line, double *first, double *second) {
    double f[5];
    memcpy(f, line, sizeof f);
    *first = (8 * (f[3] - f[1]) - (f[4] - f[0])) / (12 * QT_PROBE_STEP);
    *second =
        (16 * (f[3] + f[1]) - (f[4] + f[0]) - 30 * f[2]) / (12 * QT_PROBE_STEP * QT_PROBE_STEP);
}

static void set_rules_score(const batch *b, group *g, mode peak) {
    const double variance = peak.spread * peak.spread, shift = mean_of(b, g, g->slopes, 1);
    double first, second, skew;
    differentiate(g->slopes, &first, &skew);
    for (int v = 0; v < b->n_vectors; v++)
        g->slopes[v] *= g->intercepts[v] - peak.at;
    const double stretch = 1 + mean_of(b, g, g->slopes, 1);
    for (const int *a = g->met; a < g->met + g->n_met; a++) {
        const vec *gradient = gradient_of(b, g, *a);
        differentiate(gradient, &first, &second);
        g->drift[*a] = first * variance;
        g->score[*a] = mean_of(b, g, gradient, 1) + shift * g->drift[*a] +
                       stretch * (second + skew * g->drift[*a]) * variance / 2;
    }
}

/* The last parameter's line follows the square matrix of the others. */
static void add_information(const batch *b, const group *g, double weight, double *matrix) {
    const int64_t n = g->last;
    matrix[n * n + n] += weight * 2 * (1 + g->score[n] - g->drift[n] * mean_of(b, g, g->slopes, 1));
    for (const int *a = g->met; a < g->met + g->n_met; a++)
        for (const int *c = g->met; c <= a; c++) {
            const vec *left = gradient_of(b, g, *a), *right = gradient_of(b, g, *c);
            vec sum = {0};
            for (int v = 0; v < b->n_vectors; v++)
                sum += g->weights[v] * left[v] * right[v];
            matrix[*a > *c ? *a * n + *c : *c * n + *a] -=
                weight * (lane_sum(sum) + g->drift[*a] * g->drift[*c] * g->curvature);
        }
}

static void add_group(batch *b, group *g, int64_t number, double *totals) {
    const qt_intercepts *rule = b->rule;
    const mode peak = b->modes[number - b->first];
    const int64_t n = g->last + 1, start = rule->starts[number], stop = rule->starts[number + 1];
    const double weight = rule->weights ? rule->weights[number] : 1;
    double *matrix = totals + 1 + n;
    while (g->n_met)
        g->is_met[g->met[--g->n_met]] = false;
    for (int v = 0; v < b->n_vectors; v++) {
        g->intercepts[v] =
            peak.at + peak.spread * load(rule->nodes + v * LANES) + load(rule->probes + v * LANES);
        g->values[v] = g->slopes[v] = splat(0);
    }
    for (int64_t row = start; row < stop; row += TILE_ROWS) {
        part rows = rows_at_nodes(b, row, stop);
        add_gradients(b, g, rows.first, rows.end);
    }
    const double loglike = weigh_nodes(b, g, peak.spread);
    g->curvature = b->precision;
    for (int64_t row = start; row < stop && !rule->is_literal; row += TILE_ROWS) {
        part rows = rows_at_nodes(b, row, stop);
        average_curvatures(b, g, rows.first, rows.end, weight);
        if (rule->hessian && rows.end == b->tile->n_rows)
            add_tile_blocks(b->tile, g, matrix);
    }
    if (rule->is_literal)
        set_rules_score(b, g, peak);
    else
        set_integrals_score(b, g);
    if (rule->hessian)
        add_information(b, g, weight, matrix);

    totals[0] += weight * loglike;
    for (const int *a = g->met; a < g->met + g->n_met; a++) {
        totals[1 + *a] += weight * g->score[*a];
        if (rule->scores)
            rule->scores[number * n + *a] = weight * g->score[*a];
        if (rule->drifts)
            rule->drifts[number * n + *a] = g->drift[*a];
    }
    if (rule->facts)
        memcpy(rule->facts + 4 * number,
               (double[]){weight * loglike, peak.at, peak.slope, peak.curvature},
               4 * sizeof(double));
}

/* A run of rows stands for the groups that start in it, so that runs have equal work. */
static void visit(const pass *p, tile *t, void *scratch, int64_t first, int64_t end,
                  double *totals) {
    carver memory = {scratch, 0};
    batch b = start_batches(p->problem, p->options, p->params, t, &memory);
    group g = open_group(&b, &memory);
    memset(g.is_met, 0, (size_t)(g.last + 1) * sizeof(bool));
    memset(g.unused, 0, (size_t)(g.last + 1) * sizeof(double));
    for (seek_row(&b, first); next_batch(&b, end);)
        for (int64_t number = b.first; number < b.end; number++)
            add_group(&b, &g, number, totals);
}

qt_status ISA(intercept_sweep)(const qt_problem *problem, const qt_intercepts *rule,
                               const double *params, const qt_control *control, double *out) {
    const family *f = find_family(problem);
    if (!f || f->pair || (rule->is_literal && (rule->hessian || rule->n_nodes < 6)))
        return QT_UNSUPPORTED;
    carver sizer = {0};
    batch b = start_batches(problem, rule, params, NULL, &sizer);
    open_group(&b, &sizer);
    const int64_t n = problem->n_params;
    double work = (rule->n_nodes + 5) * (100.0 * problem->n_predictors + 2 * total_width(problem));
    pass p = {.problem = problem,
              .family = f,
              .params = params,
              .options = rule,
              .n_sums = 2 + n + rule->hessian * (n * n + n + 1),
              .n_spare_lines = N_BLOCK_LINES,
              .units = {problem->n_rows, TILE_ROWS, work, sizer.used, visit}};
    return run_pass(&p, control, out);
}
