/* The exponential: x = k log 2 + r with |r| <= (log 2) / 2, and a polynomial for exp(r). */
#pragma once

#include "coefficients.h"
#include "vec.h"

#define LOG2_E 0x1.71547652b82fep+0
#define LN2 0x1.62e42fefa39efp-1
/* log 2 in two parts. The first ends in enough zero bits that k times it is exact. */
#define LN2_HIGH 0x1.62e42fef00000p-1
#define LN2_LOW 0x1.473de6af278edp-34

typedef struct {
    vec k;      /* an integer */
    vec excess; /* exp(r) - 1 */
} exp_parts;

INLINE exp_parts split_exp(vec x, vec tail) {
    vec k = (x * LOG2_E + ROUNDER) - ROUNDER;
    vec r = (x - k * LN2_HIGH) - (k * LN2_LOW - tail);
    return (exp_parts){k, r + r * r * polynomial(r, EXP_REMAINDER, LENGTH(EXP_REMAINDER))};
}

/* 2^k, for an integer k in [-1022, 1023]. */
INLINE vec power_of_two(vec k) {
    return (vec)((vbits)(k + (ROUNDER + 1023)) << 52);
}

/* exp(x + tail), for a tail that is too small to be added to x. */
INLINE vec exp_with_tail(vec x, vec tail) {
    exp_parts e = split_exp(at_most(at_least(x, splat(-746)), splat(710)), tail);
#if LANES == 8
    return _mm512_scalef_pd(1 + e.excess, e.k);
#else
    /* In two steps, so that results overflow and go subnormal as they should. */
    vec half = (e.k * 0.5 + ROUNDER) - ROUNDER;
    return (1 + e.excess) * power_of_two(half) * power_of_two(e.k - half);
#endif
}

INLINE vec vec_exp(vec x) {
    return exp_with_tail(x, splat(0));
}

/* For |x| <= 708, and for loops that have many to do: it takes the fewest operations. */
INLINE vec unchecked_exp(vec x) {
    vec rounded = x * LOG2_E + ROUNDER, k = rounded - ROUNDER;
    vec r = (x - k * LN2_HIGH) - k * LN2_LOW, sum = splat(EXP_REMAINDER[LENGTH(EXP_REMAINDER) - 1]);
    UNROLL for (int i = LENGTH(EXP_REMAINDER) - 2; i >= 0; i--) sum = sum * r + EXP_REMAINDER[i];
    return (vec)((vbits)((sum * r + 1) * r + 1) + ((vbits)rounded << 52));
}

/* As `vec_exp`, and quicker unless a result is near the ends of the range. */
INLINE vec usual_exp(vec x) {
    vmask is_far = ~(vec_abs(x) <= 708);
    return __builtin_expect(any(is_far), 0) ? choose(is_far, vec_exp(x), unchecked_exp(x))
                                            : unchecked_exp(x);
}

/* exp(-|x|), or 0 where that is all but subnormal. */
INLINE vec exp_of_minus_size(vec x) {
    vec size = vec_abs(x);
    return only_if(~(size > 708), unchecked_exp(-at_most(size, splat(708))));
}

INLINE vec vec_expm1(vec x) {
    exp_parts e = split_exp(at_most(at_least(x, splat(-40)), splat(709)), splat(0));
    vec scale = power_of_two(e.k);
    return choose(x > 709, splat(__builtin_inf()), (scale - 1) + scale * e.excess);
}

/* 1 - exp(x), for x <= 0. */
INLINE vec one_minus_exp(vec x) {
    exp_parts e = split_exp(at_most(at_least(x, splat(-40)), splat(1)), splat(0));
    vec scale = power_of_two(e.k);
    return (1 - scale) - scale * e.excess;
}
