/* y successes in m trials, whose probability is a beta with mean mu and precision 1 / a. With
   R(n, a) for the sum of log(1 + j a) over j < n, which vanishes with a,

       log L = log C(m, y) + y log mu + (m - y) log(1 - mu)
               + R(y, a / mu) + R(m - y, a / (1 - mu)) - R(m, a). */
#include "../math/gamma.h"
#include "shares.h"

/* The bound on a keeps its products finite. */
static jet rising(vec n, vec log_a) {
    return whole_rising(n, vec_exp(at_most(log_a, splat(300))));
}

static void loglike(family_rows *rows) {
    FOR_EACH_IN_STAGE (r, rows) {
        const vec y = load(rows->y + r), m = rows->trials ? load(rows->trials + r) : splat(1);
        const vec s = load(LINE(rows->eta, 1) + r), none = {0};
        const share p = share_at(load(rows->eta + r));
        const vec ways = log_factorial(m) - log_factorial(y) - log_factorial(m - y);
        const share_jet j = {ways + y * p.log_mu + (m - y) * p.log_rest,
                             {y * p.rest - (m - y) * p.mu, none},
                             {m * p.mu * p.rest, none, none}};
        const jet all = rising(m, s);
        store_shares(rows, r, p, j, rising(y, s - p.log_mu), rising(m - y, s - p.log_rest),
                     (jet){-all.value, -all.slope, -all.curvature});
    }
}

const family ISA(beta_binomial) = {"beta-binomial", 2, 2, .loglike = loglike,
                                   .log_mean = log_mean_share};
