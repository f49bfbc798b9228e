/* The pass behind marginal effects and their Jacobians. qt_effects says what is summed. */
#include "../math/log.h"
#include "../tiles/predictors.h"
#include "../tiles/products.h"
#include "../tiles/sparse.h"
#include "pass.h"

/* The wanted function f is a function of the family's value v. With g and h the family's slopes
   and curvatures, f_k = first g_k, and f_kl = second g_k g_l - first h_kl. Weights are included. */
typedef struct {
    double *value, *first, *second;
} chain_rule;

static chain_rule evaluate(tile *t, bool logarithm) {
    const family *f = t->family;
    bool have_logarithm = logarithm ? f->log_mean != NULL : f->mean == NULL;
    (have_logarithm ? f->log_mean : f->mean)(&t->rows);
    chain_rule chain = {t->spare, LINE(t->spare, 1), LINE(t->spare, 2)};
    FOR_EACH_VECTOR (r, t->rows.count) {
        vec v = load(t->rows.value + r), first = splat(1), second = {0};
        if (have_logarithm && !logarithm) {
            v = first = second = vec_exp(v);
        } else if (logarithm && !have_logarithm) {
            first = 1 / v;
            second = -first * first;
            v = vec_log(v);
        }
        vec w = t->weighted ? load(t->weight + r) : splat(1);
        store(chain.value + r, only_if(w != 0, w * v));
        store(chain.first + r, only_if(w != 0, w * first));
        store(chain.second + r, only_if(w != 0, w * second));
    }
    return chain;
}

/* Here every row has the same y, and so the same sets. -1 where the predictor has no such set. */
static int equation_of(const tile *t, const qt_effect_options *options, int k) {
    const qt_predictor *p = &t->problem->predictors[k];
    int64_t start = start_in_row(t, k, 0);
    return start < 0
               ? -1
               : options->equation_of[k] + (p->width ? (int)(start - p->start) / p->width : 0);
}

static void second_derivative(const tile *t, chain_rule chain, int k, int l, double *out) {
    const family_rows *rows = &t->rows;
    const double *h = curvature_of(t->family, rows, k > l ? k : l, k > l ? l : k, out);
    const double *g_k = LINE(rows->slope, k), *g_l = LINE(rows->slope, l);
    FOR_EACH_VECTOR (r, rows->count) {
        vec first = load(chain.first + r),
            f = load(chain.second + r) * load(g_k + r) * load(g_l + r);
        store(out + r, only_if(first != 0, h ? f - first * load(h + r) : f));
    }
}

/* Line 0 gets f_l, and line 1 + d gets the derivative of f_l along direction d. */
static void row_factors(const tile *t, const qt_effect_options *options, chain_rule chain, int l,
                        const double *left, double *lines) {
    int count = t->rows.count;
    double *f_kl = LINE(t->spare, 3);
    FOR_EACH_VECTOR (r, count) {
        vec first = load(chain.first + r);
        store(lines + r, only_if(first != 0, first * load(LINE(t->rows.slope, l) + r)));
    }
    memset(LINE(lines, 1), 0, (size_t)options->n_directions * STRIDE * sizeof(double));
    for (int k = 0; k < t->rows.n_predictors; k++) {
        int e = equation_of(t, options, k);
        if (e < 0 || options->first_push[e] == options->first_push[e + 1])
            continue;
        second_derivative(t, chain, k, l, f_kl);
        for (int i = options->first_push[e]; i < options->first_push[e + 1]; i++) {
            const qt_push push = options->pushes[i];
            double *line = LINE(lines, 1 + push.direction);
            const double *by = LINE(left, push.column);
            FOR_EACH_VECTOR (r, count) {
                store(line + r, load(line + r) + push.amount * load(by + r) * load(f_kl + r));
            }
        }
    }
}

static int left_width(const qt_problem *problem) {
    return problem->designs[problem->n_designs - 1].width;
}

static void add_outcome(tile *t, const qt_effect_options *options, double *totals) {
    const qt_problem *problem = t->problem;
    const double *left = LINE(t->x, t->first_column[problem->n_designs - 1]);
    int64_t width = left_width(problem);
    double *slopes = totals + 1, *gradients = slopes + options->n_equations * width;
    double *lines = LINE(t->spare, 4);

    chain_rule chain = evaluate(t, options->logarithm);
    totals[0] += sum_line(t, chain.value);
    for (int l = 0; l < problem->n_predictors; l++) {
        int e = equation_of(t, options, l);
        if (e < 0)
            continue;
        row_factors(t, options, chain, l, left, lines);
        add_cross(t, lines, 1, left, (int)width, slopes + e * width, 0);
        add_cross(t, lines, 1 + options->n_directions, columns_of(t, l),
                  problem->predictors[l].width, gradients + start_in_row(t, l, 0),
                  problem->n_params);
        for (int64_t d = 0; d <= options->n_directions; d++)
            add_sparse_cross(t, l, LINE(lines, d), gradients + d * problem->n_params);
    }
}

/* Each scenario's predictors in turn, after which the tile has its own again. */
static void add_scenarios(tile *t, const qt_effect_options *options, double *totals,
                          int64_t stride) {
    double *own = LINE(t->spare, 5 + options->n_directions);
    size_t n_bytes = (size_t)t->rows.n_predictors * STRIDE * sizeof(double);
    memcpy(own, t->eta, n_bytes);
    for (int64_t s = 0; s < options->n_scenarios; s++) {
        for (int k = 0; k < t->rows.n_predictors; k++) {
            int e = equation_of(t, options, k);
            double shift = e < 0 ? 0 : options->shifts[s * options->n_equations + e];
            FOR_EACH_VECTOR (r, t->rows.count)
                store(LINE(t->eta, k) + r, load(LINE(own, k) + r) + shift);
        }
        add_outcome(t, options, totals + s * stride);
    }
    memcpy(t->eta, own, n_bytes);
}

static void visit(const pass *p, tile *t, double *totals) {
    const qt_effect_options *options = p->options;
    int64_t stride = p->n_sums / options->n_scenarios;
    for (int outcome = 0; outcome < options->n_outcomes; outcome++) {
        FOR_EACH_VECTOR (r, t->rows.count)
            store(t->y + r, splat(outcome));
        if (outcome == 0)
            compute_predictors(t, p->params);
        else
            recompute_sets(t, p->params);
        add_scenarios(t, options, totals + outcome * (stride / options->n_outcomes), stride);
    }
}

qt_status ISA(effects)(const qt_problem *problem, const double *params,
                       const qt_effect_options *options, const qt_control *control, double *out) {
    const family *f = find_family(problem);
    if (!f)
        return QT_UNSUPPORTED;
    int64_t n_sums = 1 + (int64_t)options->n_equations * left_width(problem) +
                     (1 + (int64_t)options->n_directions) * problem->n_params;
    int64_t n_results = (int64_t)options->n_scenarios * options->n_outcomes;
    pass p = {.problem = problem,
              .family = f,
              .params = params,
              .options = options,
              .n_sums = n_results * n_sums,
              .n_spare_lines = 5 + options->n_directions + problem->n_predictors,
              .products_per_row =
                  (double)n_results * (100.0 * problem->n_predictors + (double)n_sums),
              .visit = visit};
    return run_pass(&p, control, out);
}
