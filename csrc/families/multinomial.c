/* One of J categories, with a predictor for each but the base, whose own is 0:

       log L = eta_y - log(sum over j of exp(eta_j)).

   The curvature is p_k (1 - p_k) on the diagonal and -p_k p_l off it, so only two lines for each
   predictor are stored, and the pairs are formed as the sweep asks for them. */
#include <limits.h>

#include "links.h"

/* The predictor of each row's category, or -1 for the base. */
INLINE vec own_predictor(const family_rows *rows, int r) {
    vec y = load(rows->y + r), own = choose(y == rows->family.base, splat(-1), y);
    return own - only_if(y > rows->family.base, splat(1));
}

static void loglike(family_rows *rows) {
    const family_rows in = *rows;
    const int n = in.n_predictors;
    row_line tops, leaders, others;
    FOR_EACH_IN_STAGE (r, rows) {
        vec own = own_predictor(&in, r), top = {0}, leader = splat(-1), chosen = {0};
        for (int k = 0; k < n; k++) {
            vec eta = load(LINE(in.eta, k) + r);
            leader = choose(eta > top, splat(k), leader);
            top = at_least(top, eta);
            chosen = choose(own == k, eta, chosen);
        }
        store(tops + r, top), store(leaders + r, leader), store(in.value + r, chosen - top);
    }
    /* The leader's term is 1. Summing the others apart keeps 1 - p accurate when p is near 1. */
    FOR_EACH_IN_STAGE (r, rows)
        store(others + r, only_if(load(leaders + r) >= 0, exp_of_minus_size(load(tops + r))));
    for (int k = 0; k < n; k++)
        FOR_EACH_IN_STAGE (r, rows) {
            vec term = exp_of_minus_size(load(LINE(in.eta, k) + r) - load(tops + r));
            store(LINE(in.curvature, k) + r, term);
            store(others + r, load(others + r) + only_if(load(leaders + r) != k, term));
        }
    FOR_EACH_VECTOR (r, in.count) {
        vec own = own_predictor(&in, r), leader = load(leaders + r);
        vec scale = 1 / (1 + load(others + r)), behind = load(others + r) * scale;
        for (int k = 0; k < n; k++) {
            vec p = load(LINE(in.curvature, k) + r) * scale;
            vec rest = choose(leader == k, behind, 1 - p);
            store(LINE(in.curvature, k) + r, p);
            store(LINE(in.curvature, n + k) + r, p * rest);
            store(LINE(in.slope, k) + r, choose(own == k, rest, -p));
        }
    }
    add_logs(rows, others, -1, in.sum_only, in.value);
}

static const double *pair(const family_rows *rows, int k, int l, double *spare) {
    if (k == l)
        return LINE(rows->curvature, rows->n_predictors + k);
    const double *p_k = LINE(rows->curvature, k), *p_l = LINE(rows->curvature, l);
    FOR_EACH_VECTOR (r, rows->count)
        store(spare + r, -load(p_k + r) * load(p_l + r));
    return spare;
}

const family ISA(multinomial) = {"multinomial",       1,           INT_MAX, .loglike = loglike,
                                 .log_mean = loglike, .pair = pair};
