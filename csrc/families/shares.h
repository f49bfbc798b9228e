/* What the beta and the beta-binomial have in common. The mean is mu = logistic(eta), and the
   second predictor s is minus the logarithm of the precision, so that 0 dispersion lies downwards.
 */
#pragma once

#include "links.h"

typedef struct {
    vec mu, rest, log_mu, log_rest; /* the rest is 1 - mu */
} share;

INLINE share share_at(vec eta) {
    const vec e = vec_exp(-vec_abs(eta)), larger = 1 / (1 + e), log_sum = unchecked_log1p(e);
    return (share){choose(eta < 0, e * larger, larger), choose(eta < 0, larger, e * larger),
                   at_most(eta, splat(0)) - log_sum, at_most(-eta, splat(0)) - log_sum};
}

/* A function of eta and s. Curvatures are in the order of PAIR. */
typedef struct {
    vec value, slope[2], curvature[3];
} share_jet;

/* Add functions of s - log mu, of s - log(1 - mu) and of s, and store the sum. */
INLINE void store_shares(family_rows *rows, int r, share p, share_jet j, jet yes, jet no, jet all) {
    const vec by_yes = yes.curvature * p.rest, by_no = no.curvature * p.mu;
    store_jet(rows, r,
              (jet){j.value + yes.value + no.value + all.value,
                    j.slope[0] + no.slope * p.mu - yes.slope * p.rest,
                    j.curvature[0] + by_yes * p.rest + by_no * p.mu -
                        (yes.slope + no.slope) * p.mu * p.rest});
    store(LINE(rows->slope, 1) + r, j.slope[1] + yes.slope + no.slope + all.slope);
    store(LINE(rows->curvature, PAIR(1, 0)) + r, j.curvature[1] + by_no - by_yes);
    store(LINE(rows->curvature, PAIR(1, 1)) + r,
          j.curvature[2] + yes.curvature + no.curvature + all.curvature);
}

static void log_mean_share(family_rows *rows) {
    first_predictor(rows);
    log_successes(rows, rows->eta, LINES_OF(*rows));
}
