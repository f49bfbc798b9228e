/* A count is a structural zero with probability w = F(first predictor), and otherwise follows P:

       L = w + (1 - w) P(0)  if y = 0,      L = (1 - w) P(y)  otherwise.

   With t the posterior probability of a structural zero, the score is the two sources' scores
   averaged by t. The curvature is their average curvature less t (1 - t) times the outer product of
   the scores' difference, which is what joins the two parts and makes it indefinite. */
#include "counts.h"

static void loglike(family_rows *rows) {
    memorize_counts(rows, 1);
    qt_link link = rows->family.link;
    FOR_EACH_VECTOR (r, rows->count) {
        vec y = load(rows->y + r), z = load(rows->eta + r);
        jet structural = log_success(link, z), at_risk = log_failure(link, z);
        count_jet count = log_count(rows, 1, r, y);

        vec sampled = at_risk.value + count.value;
        vec lead = choose(y == 0, structural.value - sampled, splat(-INFINITY));
        /* exp(-infinity) is slow on some processors, and 0 is known anyway. */
        vec e = only_if(y == 0, vec_exp(only_if(y == 0, -vec_abs(lead))));
        vec larger = 1 / (1 + e), smaller = e * larger, mixing = larger * smaller;
        vec t = choose(lead > 0, larger, smaller), rest = choose(lead > 0, smaller, larger);

        count = only_where(rest != 0, count);
        vec contrast = only_if(mixing != 0, structural.slope - at_risk.slope);
        store_jet(rows, r,
                  (jet){.slope = only_if(t != 0, t * structural.slope) + rest * at_risk.slope,
                        .curvature = t * structural.curvature + rest * at_risk.curvature -
                                     mixing * contrast * contrast});
        count_jet mixed = {.value =
                               choose(lead > 0, structural.value, sampled) + unchecked_log1p(e)};
        UNROLL for (int k = 0; k < 2; k++) {
            mixed.slope[k] = rest * count.slope[k];
            UNROLL for (int l = 0; l <= k; l++) {
                mixed.curvature[PAIR(k, l)] =
                    rest * count.curvature[PAIR(k, l)] - mixing * count.slope[k] * count.slope[l];
            }
            if (k + 1 < rows->n_predictors)
                store(LINE(rows->curvature, PAIR(k + 1, 0)) + r,
                      mixing * contrast * count.slope[k]);
        }
        store_counts(rows, 1, r, mixed);
    }
}

static void log_mean(family_rows *rows) {
    FOR_EACH_VECTOR (r, rows->count) {
        store_parts(rows, r, log_failure(rows->family.link, load(rows->eta + r)),
                    log_count_mean(load(LINE(rows->eta, 1) + r)));
    }
}

const family ISA(inflated) = {"inflated", 2, 2, .loglike = loglike, .log_mean = log_mean};
