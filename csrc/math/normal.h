/* The normal distribution function in log space, with its first two derivatives.

   The hazard phi(t) / Phi(-t), the inverse Mills ratio, is t plus a small positive excess. It is
   the excess that is approximated, because the second derivative needs it without cancellation. */
#pragma once

#include "log.h"

#define LOG_SQRT_2PI 0x1.d67f1c864beb5p-1
#define INVERSE_SQRT_2PI 0x1.9884533d43651p-2

/* A function of one variable. Here and throughout, curvature is minus the second derivative. */
typedef struct {
    vec value, slope, curvature;
} jet;

/* For t >= 0. */
INLINE vec hazard_excess(vec t) {
    vec inverse = 1 / (t + HAZARD_PIVOT);
    return inverse * polynomial(0.5 - HAZARD_PIVOT * inverse, HAZARD_EXCESS, LENGTH(HAZARD_EXCESS));
}

INLINE vec normal_density(vec t) {
    /* Rounding t^2 would cost t^2 / 2 ulps, so its rounding error is recovered from halves of t. */
    t = at_most(vec_abs(t), splat(40));
    vec high = (vec)((vbits)t & (UINT64_MAX << 27)), low = t - high;
    return INVERSE_SQRT_2PI * exp_with_tail(-0.5 * high * high, -0.5 * low * (t + high));
}

/* log Phi(x). */
INLINE jet log_normal_cdf(vec x) {
    vec t = at_most(vec_abs(x), splat(1e300)), excess = hazard_excess(t), hazard = t + excess;
    vec density = normal_density(t), tail = density / hazard;
    vmask left = x < 0;
    vec logarithm = unchecked_log1p(choose(left, hazard - 1, -tail));
    vec slope = choose(left, hazard, density / (1 - tail));
    return (jet){choose(left, -0.5 * t * t - (LOG_SQRT_2PI + logarithm), logarithm), slope,
                 slope * choose(left, excess, slope + t)};
}
