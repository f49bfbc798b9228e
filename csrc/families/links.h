/* The log-probability of a binary event under each link, as a function of its predictor. */
#pragma once

#include "../math/normal.h"
#include "family.h"

/* log(1 / (1 + exp(-x))) and its derivatives, with the term -log(1 + e) left out of the value.
   e is exp(-|x|). */
INLINE jet logistic_but_for_log(vec x, vec e) {
    vec larger = 1 / (1 + e), smaller = e * larger;
    return (jet){at_most(x, splat(0)), choose(x < 0, larger, smaller), smaller * larger};
}

INLINE jet log_logistic_cdf(vec x) {
    vec e = vec_exp(-vec_abs(x));
    jet j = logistic_but_for_log(x, e);
    j.value -= unchecked_log1p(e);
    return j;
}

/* log(1 - exp(-exp(x))). Below -40 that is x to the last bit, and above 7 it is 0. */
INLINE jet log_gumbel_cdf(vec x) {
    vec inner = at_most(at_least(x, splat(-40)), splat(7)), rate = vec_exp(inner);
    complement c = complement_of(-rate);
    vec slope = rate * c.odds;
    /* slope + rate - 1 cancels for small rates, where its Bernoulli series takes over. */
    static const double SERIES[] = {1.0 / 12, -1.0 / 720, 1.0 / 30240, -1.0 / 1209600};
    vec small = vec_exp(at_most(x, splat(0)));
    vec series = small * (0.5 + small * polynomial(small * small, SERIES, LENGTH(SERIES)));
    return (jet){c.log + at_most(x - inner, splat(0)), slope,
                 slope * choose(rate < 0.1, series, slope + rate - 1)};
}

/* log P(the event happens) in the lanes where `happens`, and log P(it does not) in the others. */
INLINE jet log_chance(qt_link link, vec eta, vmask happens) {
    if (link == QT_CLOGLOG) {
        jet yes = log_gumbel_cdf(eta);
        vec rate = vec_exp(eta);
        return (jet){choose(happens, yes.value, -rate), choose(happens, yes.slope, -rate),
                     choose(happens, yes.curvature, rate)};
    }
    vbits flip = (vbits)~happens << 63;
    vec x = (vec)((vbits)eta ^ flip);
    jet j = link == QT_LOGIT ? log_logistic_cdf(x) : log_normal_cdf(x);
    j.slope = (vec)((vbits)j.slope ^ flip);
    return j;
}

INLINE jet log_success(qt_link link, vec eta) {
    return log_chance(link, eta, ~(vmask){0});
}

INLINE jet log_failure(qt_link link, vec eta) {
    return log_chance(link, eta, (vmask){0});
}

INLINE void store_jet(family_rows *rows, int r, jet j) {
    store(rows->value + r, j.value);
    store(rows->slope + r, j.slope);
    store(rows->curvature + r, j.curvature);
}
