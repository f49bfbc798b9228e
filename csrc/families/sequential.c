/* One of J ordered levels. A row that reaches level j goes past it with probability
   q_j = logistic(eta + t_j):

       L = q_0 ... q_(y-1) (1 - q_y),    with no last factor at the highest level.

   The predictors are eta and every threshold. No two thresholds have a curvature in common, so the
   work for a row grows with J, and not with its square. */
#include <limits.h>

#include "links.h"

static void loglike(family_rows *rows) {
    const family_rows in = *rows;
    row_line rests; /* the product of each stage's 1 + exp(-|x|), less 1, for one logarithm */
    FOR_EACH_VECTOR (r, in.count)
        store_jet(rows, r, (jet){{0}, {0}, {0}}), store(rests + r, splat(0));
    for (int k = 1; k < in.n_predictors; k++)
        FOR_EACH_IN_STAGE (r, rows) {
            const vec y = load(in.y + r), rest = load(rests + r);
            const vmask reaches = y >= k - 1, stops = y == k - 1;
            const vec x = negated_where(stops, load(in.eta + r) + load(LINE(in.eta, k) + r));
            const vec e = only_if(reaches, exp_of_minus_size(x));
            const vec larger = 1 / (1 + e), smaller = e * larger, curvature = smaller * larger;
            const vec slope =
                only_if(reaches, negated_where(stops, choose(x < 0, larger, smaller)));
            store(LINE(in.slope, k) + r, slope), store(LINE(in.curvature, k) + r, curvature);
            const jet sum = get_jet(LINES_OF(in), r);
            store_jet(rows, r,
                      (jet){sum.value + only_if(reaches, at_most(x, splat(0))), sum.slope + slope,
                            sum.curvature + curvature});
            store(rests + r, rest + e * (1 + rest));
        }
    FOR_EACH_VECTOR (r, in.count)
        store(in.value + r, load(in.value + r) - vec_log1p(load(rests + r)));
}

static const double *pair(const family_rows *rows, int k, int l, double *spare) {
    (void)spare;
    return l == 0 || l == k ? LINE(rows->curvature, k) : NULL;
}

const family ISA(sequential) = {"sequential",        2,           INT_MAX, .loglike = loglike,
                                .log_mean = loglike, .pair = pair};
