/* Logarithms: x = 2^k (1 + f) with 1 + f near 1, and log(1 + f) = 2 atanh(f / (2 + f)). */
#pragma once

#include <math.h>

#include "exp.h"

#define SQRT_HALF 0x1.6a09e667f3bcdp-1

INLINE vec atanh_remainder(vec s_squared) {
    return polynomial(s_squared, ATANH_REMAINDER, LENGTH(ATANH_REMAINDER));
}

/* The k that puts x / 2^k in [sqrt(1/2), sqrt(2)). */
INLINE vec nearest_exponent(vec x) {
    vbits biased = ((vbits)x + ((vbits)splat(1) - (vbits)splat(SQRT_HALF))) >> 52;
    return (vec)(biased | (vbits)splat(0x1p52)) - (0x1p52 + 1023);
}

/* A logarithm, with the s = f / (2 + f) and the remainder of atanh that it came from. */
typedef struct {
    vec log, s, series;
} log_terms;

/* k log 2 + log(1 + f). The exact term f is kept apart from the rounded ones until the end. */
INLINE log_terms join_log(vec k, vec f) {
    vec s = f / (2 + f), z = s * s, series = atanh_remainder(z);
    return (log_terms){k * LN2_HIGH + (f - (s * (f - z * series) - k * LN2_LOW)), s, series};
}

/* Zero, negative, subnormal, huge and NaN arguments are rare, and are left to the C library. */
INLINE vmask is_unusual(vec x) {
    return at_most(at_least(x, splat(0x1p-1000)), splat(0x1p1000)) != x;
}

static __attribute__((noinline, cold, unused)) vec patch_lanes(vec result, vmask lanes, vec x,
                                                               double (*function)(double)) {
    for (int i = 0; i < LANES; i++)
        if (lanes[i])
            result[i] = function(x[i]);
    return result;
}

INLINE vec vec_log(vec x) {
    vec k = nearest_exponent(x), result = join_log(k, x * power_of_two(-k) - 1).log;
    return any(is_unusual(x)) ? patch_lanes(result, is_unusual(x), x, log) : result;
}

/* log(1 + x), for 1 + x known to be a usual number. f is built from x, not from the rounded 1 + x.
 */
INLINE log_terms unchecked_terms(vec x) {
    vec k = nearest_exponent(1 + x), scale = power_of_two(-k);
    return join_log(k, x * scale + (scale - 1));
}

INLINE vec unchecked_log1p(vec x) {
    return unchecked_terms(x).log;
}

INLINE log_terms terms_of_log1p(vec x) {
    log_terms terms = unchecked_terms(x);
    if (any(is_unusual(1 + x)))
        terms.log = patch_lanes(terms.log, is_unusual(1 + x), x, log1p);
    return terms;
}

INLINE vec vec_log1p(vec x) {
    return terms_of_log1p(x).log;
}

/* log(1 + exp(x)). */
INLINE vec log1pexp(vec x) {
    return at_least(x, splat(0)) + unchecked_log1p(vec_exp(-vec_abs(x)));
}

/* What is left when an event of probability p is taken away. */
typedef struct {
    vec log;  /* log(1 - p) */
    vec odds; /* p / (1 - p) */
} complement;

INLINE complement complement_of(vec log_p) {
    vec p = vec_exp(log_p), rest = one_minus_exp(log_p);
    /* Whichever of p and 1 - p is smaller holds the digits. */
    vmask rare = p < 0.25;
    vec k = only_if(~rare, nearest_exponent(rest));
    vec result = join_log(k, choose(rare, -p, rest * power_of_two(-k) - 1)).log;
    if (any(is_unusual(rest)))
        result = patch_lanes(result, is_unusual(rest), rest, log);
    return (complement){result, p / rest};
}

/* Functions of x >= 0 that the negative binomial needs, all accurate as x goes to 0. */
typedef struct {
    vec log;     /* log(1 + x) */
    vec inverse; /* 1 / (1 + x) */
    vec share;   /* x / (1 + x) */
    vec gap;     /* (log - share) / x, which is about x / 2 */
} log1p_parts;

/* Given the terms of log(1 + x). */
INLINE log1p_parts split_log1p(vec x, log_terms terms) {
    vec inverse = 1 / (1 + x), share = x * inverse, s = terms.s;
    /* For small x, s is x / (2 + x), and log(1 + x) = 2 atanh(s) gives a series in s. */
    vec series = s * (inverse + 0.5 * s * (1 - s) * terms.series);
    vec gap = choose(x < 0.414, series, (terms.log - share) / at_least(x, splat(0.414)));
    return (log1p_parts){terms.log, inverse, share, gap};
}
