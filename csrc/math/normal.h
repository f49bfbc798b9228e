/* The normal distribution function in log space, with its first two derivatives.

   The hazard phi(t) / Phi(-t), the inverse Mills ratio, is t plus a small positive excess. It is
   the excess that is approximated, because the second derivative needs it without cancellation. */
#pragma once

#include "log.h"

#define LOG_SQRT_2PI 0x1.d67f1c864beb5p-1
#define SQRT_HALF_PI 0x1.40d931ff62706p+0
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

INLINE vec distance_from_zero(vec x) {
    return at_most(vec_abs(x), splat(1e300));
}

/* A jet whose value still lacks the term -log(1 + rest), for a rest of about 0 or more. */
typedef struct {
    jet jet;
    vec rest;
} unfinished_jet;

INLINE jet finish_jet(unfinished_jet u) {
    u.jet.value -= unchecked_log1p(u.rest);
    return u.jet;
}

/* log Phi(x). On the left Phi is the density over the hazard; on the right, 1 / (1 + odds). */
INLINE unfinished_jet normal_but_for_log(vec x, vec excess, vec density) {
    vec t = distance_from_zero(x), hazard = t + excess, odds = density / (hazard - density);
    vmask left = x < 0;
    vec slope = choose(left, hazard, odds * hazard);
    return (unfinished_jet){
        {only_if(left, -0.5 * t * t - LN2), slope, slope * choose(left, excess, slope + t)},
        choose(left, hazard * SQRT_HALF_PI - 1, odds)};
}

INLINE jet log_normal_cdf(vec x) {
    vec excess = hazard_excess(distance_from_zero(x));
    return finish_jet(normal_but_for_log(x, excess, normal_density(x)));
}
