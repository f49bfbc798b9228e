/* Firth's logit: the binomial log-likelihood plus half the log-determinant of the information.

   The penalty is not a sum over rows, but its gradient is. With leverage h = m p (1 - p) x' V x,
   where V is the inverse information, it adds h (1/2 - p) to each row's slope: as if the row had h
   more trials, half of them successes. The curvature given is that of those enlarged rows. */
#include "links.h"

extern const family ISA(binomial);

static void loglike(family_rows *rows) {
    ISA(binomial).loglike(rows);
    if (!rows->spread)
        return;
    FOR_EACH_VECTOR (r, rows->count) {
        jet success = log_logistic_cdf(load(rows->eta + r));
        vec information = load(rows->curvature + r),
            leverage = information * load(rows->spread + r);
        store(rows->slope + r, load(rows->slope + r) + leverage * (success.slope - 0.5));
        store(rows->curvature + r, information + leverage * success.curvature);
    }
}

static void log_mean(family_rows *rows) {
    ISA(binomial).log_mean(rows);
}

const family ISA(firth) = {"firth", 1, 1, .loglike = loglike, .log_mean = log_mean};
