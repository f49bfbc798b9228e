/* The passes of a mixed model over its rows, for any family that has up to three predictors.

   Each loading is one more predictor. So every sum ends by giving each predictor a slope in each
   row, which the ordinary products turn into a gradient by the parameters. */
#include "../passes/pass.h"
#include "../tiles/blocks.h"
#include "../tiles/predictors.h"
#include "../tiles/products.h"

#define MOST_PREDICTORS 3

/* The spare lines. CARRIED has a line for each predictor; the last three, for each loading. */
enum { CENTRE = N_BLOCK_LINES, WEIGHTED, CARRIED, BY_LOADING = CARRIED + MOST_PREDICTORS };
enum { MODE, PRODUCT, MOMENT, N_BY_LOADING };

typedef struct {
    tile *tile;
    const qt_mixed *mixed;
    int n, n_loadings, count; /* n is the family's number of predictors */
    double *eta, *slope;      /* the mean predictor's lines */
    double *score, *by_effect;
} sums;

INLINE double *spare(const sums *s, int line) {
    return LINE(s->tile->spare, line);
}

INLINE double *own_line(const sums *s, int kind, int c) {
    return spare(s, BY_LOADING + kind * s->n_loadings + c);
}

INLINE const double *loading(const sums *s, int c) {
    return LINE(s->tile->eta, s->n + c);
}

INLINE const int32_t *slots(const sums *s, int c) {
    return s->mixed->pattern->slots + c * s->mixed->pattern->n_rows + s->tile->first;
}

INLINE const uint32_t *entries(const sums *s, int c, int d) {
    const qt_pattern *p = s->mixed->pattern;
    return p->entries + (c > d ? PAIR(c, d) : PAIR(d, c)) * p->n_rows + s->tile->first;
}

/* The curvature by predictor k and the mean. */
INLINE double *crossed(const sums *s, int k) {
    const int mean = s->mixed->mean;
    return LINE(s->tile->rows.curvature, k > mean ? PAIR(k, mean) : PAIR(mean, k));
}

static void clear(const sums *s, double *lines, int n_lines) {
    for (int k = 0; k < n_lines; k++)
        memset(LINE(lines, k), 0, (size_t)s->count * sizeof(double));
}

INLINE void add_product(const sums *s, double *target, const double *a, const double *b) {
    FOR_EACH_VECTOR (r, s->count)
        store(target + r, load(target + r) + load(a + r) * load(b + r));
}

/* Each row's entries of a vector over the effects; and their products with its loadings. */
static void gather(const sums *s, const double *vector, int kind, double *total) {
    const int n_rows = s->tile->n_rows;
    for (int c = 0; c < s->n_loadings; c++) {
        double *restrict line = own_line(s, kind, c);
        const int32_t *own = slots(s, c);
        for (int r = 0; r < n_rows; r++)
            line[r] = vector[own[r]];
        for (int r = n_rows; r < s->count; r++)
            line[r] = 0;
        add_product(s, total, loading(s, c), line);
    }
}

/* target += A' values, in every `stride` entries. */
static void scatter(const sums *s, const double *values, double *restrict target, int64_t stride) {
    values = weigh(s->tile, values, spare(s, WEIGHTED));
    for (int c = 0, n_rows = s->tile->n_rows; c < s->n_loadings; c++) {
        const double *a = loading(s, c);
        const int32_t *own = slots(s, c);
        for (int r = 0; r < n_rows; r++)
            target[own[r] * stride] += a[r] * values[r];
    }
}

/* Given the family's slopes. A loading moves the mean by its mode, and has the `rest` besides. */
static void add_scores(const sums *s, bool has_rest) {
    for (int c = 0; c < s->n_loadings; c++) {
        const double *mode = own_line(s, MODE, c), *rest = own_line(s, PRODUCT, c);
        double *slope = LINE(s->tile->rows.slope, s->n + c);
        FOR_EACH_VECTOR (r, s->count)
            store(slope + r,
                  load(s->slope + r) * load(mode + r) + (has_rest ? load(rest + r) : splat(0)));
    }
    for (int k = 0; k < s->n + s->n_loadings; k++)
        add_score(s->tile, k, s->score);
}

static void evaluate(const sums *s) {
    s->tile->family->loglike(&s->tile->rows);
}

static void add_information(const sums *s, double *restrict values) {
    double *own = crossed(s, s->mixed->mean);
    if (s->mixed->sum == QT_MODE_STEERING)
        FOR_EACH_VECTOR (r, s->count)
            store(own + r, at_least(load(own + r), splat(0)));
    const double *w = weigh(s->tile, own, spare(s, WEIGHTED));
    for (int c = 0, n_rows = s->tile->n_rows; c < s->n_loadings; c++)
        for (int d = 0; d <= c; d++) {
            const double *a = loading(s, c), *b = loading(s, d);
            const uint32_t *places = entries(s, c, d);
            for (int r = 0; r < n_rows; r++)
                values[places[r]] += w[r] * a[r] * b[r];
        }
}

static void sum_at_modes(const sums *s, double *loglike) {
    tile *t = s->tile;
    t->rows.sum_only = !t->weighted && uses(QT_ONE_LOGARITHM);
    evaluate(s);
    *loglike += sum_line(t, weigh(t, t->rows.value, t->spare));
    scatter(s, s->slope, s->by_effect, 1);
    add_scores(s, false);
    if (s->mixed->sum != QT_MODE_SLOPES)
        add_information(s, s->by_effect + s->mixed->pattern->order);
}

/* The derivatives of W by each predictor, which are those of `crossed` by the mean. Five points of
   that analytic curvature give them to about 1e-11. It leaves the family at the centre. */
static void find_third_derivatives(const sums *s) {
    static const double STEPS[] = {-2, -1, 1, 2, 0}, WEIGHTS[] = {1, -8, 8, -1};
    double *centre = memcpy(spare(s, CENTRE), s->eta, (size_t)s->count * sizeof(double));
    clear(s, spare(s, CARRIED), s->n);
    s->tile->rows.sum_only = true;
    for (int i = 0; i < LENGTH(STEPS); i++) {
        FOR_EACH_VECTOR (r, s->count)
            store(s->eta + r, load(centre + r) + STEPS[i] * QT_PROBE_STEP);
        evaluate(s);
        for (int k = 0; k < s->n && i < LENGTH(WEIGHTS); k++)
            add_scaled(spare(s, CARRIED + k), WEIGHTS[i] / (12 * QT_PROBE_STEP), crossed(s, k),
                       s->count);
    }
}

static void sum_determinant(const sums *s) {
    find_third_derivatives(s);
    const double *inverse = s->mixed->given, *w = crossed(s, s->mixed->mean);
    double *leverage = spare(s, CENTRE), *restrict entry = spare(s, WEIGHTED);
    clear(s, leverage, 1), clear(s, entry, 1), clear(s, own_line(s, PRODUCT, 0), s->n_loadings);
    for (int c = 0, n_rows = s->tile->n_rows; c < s->n_loadings; c++)
        for (int d = 0; d <= c; d++) {
            const uint32_t *places = entries(s, c, d);
            for (int r = 0; r < n_rows; r++)
                entry[r] = inverse[places[r]];
            add_product(s, own_line(s, PRODUCT, c), entry, loading(s, d));
            if (d < c)
                add_product(s, own_line(s, PRODUCT, d), entry, loading(s, c));
        }
    for (int c = 0; c < s->n_loadings; c++) {
        double *product = own_line(s, PRODUCT, c);
        add_product(s, leverage, product, loading(s, c));
        FOR_EACH_VECTOR (r, s->count)
            store(product + r, -load(w + r) * load(product + r));
    }
    for (int k = 0; k < s->n; k++)
        FOR_EACH_VECTOR (r, s->count)
            store(LINE(s->tile->rows.slope, k) + r,
                  -0.5 * load(leverage + r) * load(spare(s, CARRIED + k) + r));
    scatter(s, s->slope, s->by_effect, 1);
    add_scores(s, true);
}

static void sum_shift(const sums *s) {
    double *shift = spare(s, CENTRE);
    s->tile->rows.sum_only = true;
    evaluate(s);
    clear(s, shift, 1);
    gather(s, s->mixed->given, PRODUCT, shift);
    for (int c = 0; c < s->n_loadings; c++)
        FOR_EACH_VECTOR (r, s->count)
            store(own_line(s, PRODUCT, c) + r,
                  load(own_line(s, PRODUCT, c) + r) * load(s->slope + r));
    for (int k = 0; k < s->n; k++)
        FOR_EACH_VECTOR (r, s->count)
            store(LINE(s->tile->rows.slope, k) + r, -load(crossed(s, k) + r) * load(shift + r));
    add_scores(s, true);
}

/* PRODUCT = R x, or R'x, for each row's own R. A group's effects lie together. */
static void multiply_roots(const sums *s, const double *x, bool transposed) {
    const int q = s->n_loadings;
    const int32_t *firsts = slots(s, 0);
    clear(s, own_line(s, PRODUCT, 0), q);
    for (int c = 0; c < q; c++)
        for (int d = 0; d < q; d++) {
            const double *entry = s->mixed->roots + (transposed ? d * q + c : c * q + d);
            for (int r = 0; r < s->tile->n_rows; r++)
                own_line(s, PRODUCT, c)[r] += entry[(int64_t)firsts[r] * q] * LINE(x, d)[r];
        }
}

static void add_node_slopes(const sums *s, const double *weights, const int64_t *groups,
                            const double *node) {
    double *chance = spare(s, WEIGHTED);
    for (int r = 0; r < s->count; r++)
        chance[r] = r < s->tile->n_rows ? weights[groups[r]] : 0;
    for (int k = 0; k < s->n; k++) {
        double *slope = LINE(s->tile->rows.slope, k), *mean = spare(s, CARRIED + k);
        FOR_EACH_VECTOR (r, s->count) {
            /* A node far out may have overflowed. */
            const vec share = only_if(load(chance + r) > 0, load(chance + r) * load(slope + r));
            store(slope + r, share), store(mean + r, load(mean + r) + share);
        }
    }
    for (int c = 0; c < s->n_loadings; c++)
        add_scaled(own_line(s, MOMENT, c), node[c], s->slope, s->count);
}

static void sum_at_nodes(const sums *s, double *totals) {
    const qt_mixed *m = s->mixed;
    const int q = s->n_loadings;
    const size_t n_bytes = (size_t)s->count * sizeof(double);
    const double *centre = memcpy(spare(s, CENTRE), s->eta, n_bytes);
    int64_t groups[TILE_ROWS];
    for (int r = 0; r < s->tile->n_rows; r++)
        groups[r] = (int64_t)(slots(s, 0)[r] / q) * m->n_nodes;
    multiply_roots(s, loading(s, 0), true);
    clear(s, spare(s, CARRIED), s->n), clear(s, own_line(s, MOMENT, 0), q);
    s->tile->rows.sum_only = m->sum == QT_NODE_SLOPES;
    for (int node = 0; node < m->n_nodes; node++) {
        memcpy(s->eta, centre, n_bytes);
        for (int c = 0; c < q; c++)
            add_scaled(s->eta, m->nodes[node * q + c], own_line(s, PRODUCT, c), s->count);
        evaluate(s);
        if (m->sum == QT_NODE_SLOPES) {
            add_node_slopes(s, m->given + node, groups, m->nodes + node * q);
            continue;
        }
        const double *values = weigh(s->tile, s->tile->rows.value, spare(s, WEIGHTED));
        for (int r = 0; r < s->tile->n_rows; r++)
            totals[groups[r] + node] += values[r];
    }
    if (m->sum == QT_NODE_VALUES)
        return;
    for (int k = 0; k < s->n; k++)
        memcpy(LINE(s->tile->rows.slope, k), spare(s, CARRIED + k), n_bytes);
    for (int c = 0; c <= q; c++)
        scatter(s, c ? own_line(s, MOMENT, c - 1) : s->slope, s->by_effect + c, 1 + q);
    multiply_roots(s, own_line(s, MOMENT, 0), false);
    add_scores(s, true);
}

static void visit(const pass *p, tile *t, double *totals) {
    const qt_mixed *m = p->options;
    const int q = m->pattern->n_loadings;
    const bool has_head = m->sum != QT_NODE_VALUES;
    const sums s = {.tile = t,
                    .mixed = m,
                    .n = t->rows.n_predictors = p->problem->n_predictors - q,
                    .n_loadings = q,
                    .count = t->rows.count,
                    .eta = LINE(t->eta, m->mean),
                    .slope = LINE(t->rows.slope, m->mean),
                    .score = totals + has_head,
                    .by_effect = totals + has_head * (1 + p->problem->n_params)};
    compute_predictors(t, p->params);
    gather(&s, m->modes, MODE, s.eta);
    if (m->sum == QT_DETERMINANT)
        sum_determinant(&s);
    else if (m->sum == QT_SHIFT)
        sum_shift(&s);
    else if (m->sum == QT_NODE_VALUES || m->sum == QT_NODE_SLOPES)
        sum_at_nodes(&s, totals);
    else
        sum_at_modes(&s, totals);
}

qt_status ISA(mixed_sweep)(const qt_problem *problem, const qt_mixed *m, const double *params,
                           const qt_control *control, double *out) {
    const int q = m->pattern->n_loadings;
    qt_problem inner = *problem;
    inner.n_predictors -= q;
    const family *f = find_family(&inner);
    if (!f || f->pair || inner.n_predictors > MOST_PREDICTORS || m->mean >= inner.n_predictors)
        return QT_UNSUPPORTED;
    const int n_evaluations = m->sum == QT_DETERMINANT ? 5 : m->n_nodes ? m->n_nodes : 1;
    pass p = {.problem = problem,
              .family = f,
              .params = params,
              .options = m,
              .n_sums = n_mixed_sums(problem, m),
              .n_spare_lines = BY_LOADING + N_BY_LOADING * q,
              .products_per_row = 100.0 * inner.n_predictors * n_evaluations + 30.0 * q * (q + 3),
              .visit = visit};
    return run_pass(&p, control, out);
}
