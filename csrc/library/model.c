#include "model.h"

#include <math.h>

#include "../solver/workspace.h"

bool qt_open_model(model *m, call *c) {
    const qt_model *given = &c->model;
    *m = (model){.call = c, .n_levels = c->n_levels};
    m->problem = (qt_problem){.n_rows = given->n_rows,
                              .trials = doubles(given->trials, 1),
                              .freq_weights = doubles(given->freq_weights, 1),
                              .prob_weights = doubles(given->prob_weights, 1)};
    if (c->traits.zeros)
        qt_open_part(c, m->zero = m->parts + m->n_parts++, !given->z, NULL, &c->z);
    /* The ones of the cutpoints come first, so that a column that they span is the one dropped. */
    const bool is_ordered = c->traits.kind == ORDERED;
    qt_open_part(c, m->mean = m->parts + m->n_parts++, is_ordered, is_ordered ? &c->z : NULL,
                 &c->x);
    if (c->traits.has_alpha)
        qt_open_part(c, m->parts + m->n_parts++, true, NULL, NULL);
    ZEROS(c, m->predictors, c->n_levels + 3), ZEROS(c, m->equations, c->n_levels + 3);
    if (!ZEROS(c, m->levels, c->n_levels))
        return false;
    for (int level = 0; level < c->n_levels; level++)
        m->levels[level] = level;
    return true;
}

bool qt_prepare_fit(model *m) {
    call *c = m->call;
    const int n = c->n_params;
    /* Finding a basis needs room for a design's columns, which are no more than the parameters. */
    ZEROS(c, m->totals, n_totals(n) + 4 * (size_t)n), ZEROS(c, m->ranges, 2 * n);
    ZEROS(c, m->lower, n * n), ZEROS(c, m->whitening, n * n), ZEROS(c, m->inverse, n * n);
    ZEROS(c, m->fit.params, n), ZEROS(c, m->fit.estimate, n), ZEROS(c, m->fit.totals, n_totals(n));
    ZEROS(c, m->is_held, n), ZEROS(c, m->level_totals, c->n_levels);
    m->workspace = qt_new_workspace(n, n, c->control.n_threads);
    return qt_succeeded(c, m->workspace ? QT_OK : QT_NO_MEMORY);
}

void qt_close_model(model *m) {
    qt_free_workspace(m->workspace);
}

static void add_equation(model *m, part *p, int first, int n_dense, int count) {
    m->equations[m->n_equations++] = (equation){p, first, n_dense, count, m->problem.n_params};
    m->problem.n_params += count;
}

static void add_whole(model *m, part *p) {
    qt_predictor *predictor = m->predictors + m->problem.n_predictors++;
    *predictor = predictor_on(p, (int)(p - m->parts), m->problem.n_params);
    predictor->offset = doubles(p == m->mean ? m->call->model.offset : NULL, 1);
    add_equation(m, p, 0, p->design.width, p->n_kept);
}

/* The slopes that are shared, and then each threshold with its own. */
static void add_ordered(model *m) {
    part *p = m->mean;
    int n_own = 0;
    while (n_own < p->design.width && p->kept[n_own] <= m->call->z.n_columns)
        n_own++;
    add_whole(m, p);
    const int n_dense = p->design.width - n_own, count = p->n_kept - n_own;
    m->predictors->first = n_own, m->predictors->width = n_dense;
    m->n_equations = m->problem.n_params = 0;
    add_equation(m, p, n_own, n_dense, count);
    const bool is_sequential = m->call->traits.is_sequential;
    for (int k = 0; is_sequential && k < m->n_levels - 1; k++)
        m->predictors[m->problem.n_predictors++] =
            (qt_predictor){.width = n_own, .start = count + k * n_own};
    for (int shift = -1; !is_sequential && shift <= 0; shift++)
        m->predictors[m->problem.n_predictors++] = (qt_predictor){
            .width = n_own, .start = count, .n_sets = m->n_levels - 1, .shift = shift};
    for (int level = 1; level < m->n_levels; level++)
        add_equation(m, p, 0, n_own, n_own);
}

void qt_pose_model(model *m) {
    qt_problem *problem = &m->problem;
    const outcome_kind kind = m->call->traits.kind;
    problem->family = m->call->traits.family, problem->family.n_levels = m->n_levels;
    problem->designs = m->designs, problem->predictors = m->predictors;
    problem->n_designs = m->n_parts, problem->n_predictors = problem->n_params = m->n_equations = 0;
    for (int d = 0; d < m->n_parts; d++)
        m->designs[d] = m->parts[d].design;
    if (kind == ORDERED)
        add_ordered(m);
    else
        for (int k = 0; k < (kind == NOMINAL ? m->n_levels - 1 : m->n_parts); k++)
            add_whole(m, kind == NOMINAL ? m->mean : m->parts + k);
}

/* What the later working columns add to the coefficient of column c, in one equation. The shared
   slopes of an ordered model add to every threshold. */
static double from_later(const model *m, const equation *e, int c, const double *values,
                         int stride) {
    const double *line = e->part->design.transform + (e->first + c) * e->part->design.width;
    const equation *shared = m->equations;
    double total = 0;
    for (int later = c + 1; later < e->n_dense; later++)
        total += line[e->first + later] * values[(e->start + later) * stride];
    for (int j = 0; shared->first > e->first && j < shared->n_dense; j++)
        total += line[shared->first + j] * values[(shared->start + j) * stride];
    return total;
}

void qt_transform(const model *m, double *values, int stride, bool is_back) {
    for (int k = 0; k < m->n_equations; k++) {
        const equation *e = m->equations + (is_back ? k : m->n_equations - 1 - k);
        const qt_design *design = &e->part->design;
        for (int i = 0; design->transform && i < e->n_dense; i++) {
            const int c = is_back ? e->n_dense - 1 - i : i;
            const double own = design->transform[(e->first + c) * (design->width + 1)];
            const double later = from_later(m, e, c, values, stride);
            double *value = values + (e->start + c) * stride;
            *value = is_back ? (*value - later) / own : own * *value + later;
        }
    }
}

/* Those of an equation's columns that are from `first` up to `end` among its part's. */
static void place_columns(const equation *e, int first, int end, source *out) {
    for (int c = 0; c < e->count; c++) {
        const int j = e->part->kept[e->first + c];
        if (first <= j && j < end)
            out[j - first] = (source){e->start + c, false, e->part->is_entangled[j], NAN};
    }
}

/* A level that has no rows lies between two equal cutpoints, or beyond an infinite one. As a stage,
 * it is always passed. */
static void place_ordered(const model *m, source *out) {
    const int n_own = m->call->z.n_columns, n_shared = m->call->x.n_columns;
    const int n_cuts = m->call->n_levels - 1;
    source *cutpoints = out + n_shared + n_own * n_cuts;
    place_columns(m->equations, 1 + n_own, m->mean->width, out);
    for (int cut = 0, n_below = 0; cut < n_cuts; cut++) {
        const bool is_present = n_below < m->n_levels && m->levels[n_below] == cut;
        n_below += is_present;
        cutpoints[cut].otherwise = n_below < m->n_levels ? -INFINITY : INFINITY;
        if (n_below && n_below < m->n_levels && (is_present || !m->call->traits.is_sequential)) {
            place_columns(m->equations + n_below, 1, 1 + n_own, out + n_shared + cut * n_own);
            place_columns(m->equations + n_below, 0, 1, cutpoints + cut);
        }
        cutpoints[cut].is_cutpoint = true;
    }
}

void qt_find_sources(const model *m, source *out) {
    const outcome_kind kind = m->call->traits.kind;
    for (int i = 0; i < m->call->n_params; i++)
        out[i] = (source){.place = -1, .otherwise = NAN};
    if (kind == ORDERED) {
        place_ordered(m, out);
        return;
    }
    for (int k = 0, first = 0; k < m->n_equations; k++) {
        const int width = m->equations[k].part->width;
        first = kind == NOMINAL ? (m->levels[k + 1] - 1) * width : first;
        place_columns(m->equations + k, 0, width, out + first);
        first += width;
    }
}
