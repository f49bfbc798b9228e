/* Log-gamma for count likelihoods. */
#pragma once

#include "../factorials.h"
#include "normal.h"

/* From here up, the Stirling series below is good to the last bit. */
#define STIRLING_START 10

/* log Gamma(z) less its leading terms is the sum of STIRLING[k] / z^(2k + 1). */
static const double STIRLING[] = {1.0 / 12,   -1.0 / 360,      1.0 / 1260, -1.0 / 1680,
                                  1.0 / 1188, -691.0 / 360360, 1.0 / 156};

/* The series after (r d/dr) has been applied to it `order` times, at r = 1 / z. */
INLINE vec stirling_series(vec r, int order) {
    double terms[LENGTH(STIRLING)];
    UNROLL for (int k = 0; k < LENGTH(STIRLING); k++) {
        terms[k] = STIRLING[k] * (order > 0 ? 2 * k + 1 : 1) * (order > 1 ? 2 * k + 1 : 1);
    }
    return r * polynomial(r * r, terms, LENGTH(STIRLING));
}

/* Places in a table of counts, whose size is a power of 2. They are in range even for `misses`. */
typedef struct {
    vbits index;
    vmask misses;
} table_places;

INLINE table_places places_of(vec y, uint64_t size) {
    vbits index = (vbits)(y + ROUNDER) & (size - 1);
    return (table_places){index, (vec)(index | (vbits)splat(ROUNDER)) - ROUNDER != y};
}

/* log Gamma(y + 1), for y >= 0: a table for small counts, and Stirling's series for the rest. */
INLINE vec log_factorial(vec y) {
    table_places at = places_of(y, QT_N_FACTORIALS);
    vec tabled = {0};
    UNROLL for (int i = 0; i < LANES; i++) tabled[i] = qt_log_factorials[at.index[i]];
    if (__builtin_expect(!any(at.misses), 1))
        return tabled;

    vec z = y + 1, passed = splat(1);
    while (any((z < STIRLING_START) & (z > 0))) {
        vmask low = z < STIRLING_START;
        passed *= choose(low, z, splat(1));
        z += only_if(low, splat(1));
    }
    vec series = (z - 0.5) * vec_log(z) - z + (LOG_SQRT_2PI + stirling_series(1 / z, 0));
    return choose(at.misses, series - vec_log(passed), tabled);
}

/* The Euler-Maclaurin sum of log(1 + j a) over j < t, up to a constant, as a function of log a. */
INLINE jet rising_primitive(vec t, vec a) {
    log1p_parts p = split_log1p(t * a, terms_of_log1p(t * a));
    vec r = a * p.inverse, first = stirling_series(r, 1), second = stirling_series(r, 2);
    return (jet){t * (1 + t * a) * p.gap - 0.5 * p.log + stirling_series(r, 0),
                 t * (p.share - p.gap) - 0.5 * p.share + first * p.inverse,
                 (0.5 + first) * p.share * p.inverse - t * p.gap - second * p.inverse * p.inverse};
}

/* The sum of log(1 + j a) over j < y, as a function of log a, for whole y >= 0.

   That is log Gamma(y + 1/a) - log Gamma(1/a) + y log a, and its derivatives are differences of
   polygamma functions; but written that way they cancel as a goes to 0. Here the first terms are
   multiplied together, with the product's derivatives, so that they share a single logarithm. */
INLINE jet whole_rising(vec y, vec a) {
    vec inverse = 1 / (1 + a), share = a * inverse;
    vec product = splat(1), first = {0}, second = {0};
    for (int j = 1; j < STIRLING_START && any(y > j); j++) {
        /* Each factor is divided by 1 + a, so that the product cannot overflow. */
        vec part = only_if(y > j, j * share), factor = choose(y > j, inverse + part, splat(1));
        second = second * factor + 2 * first * part;
        first = first * factor + product * part;
        product *= factor;
    }
    vec n_factors = at_most(at_least(y, splat(1)), splat(STIRLING_START)) - 1;
    vec reciprocal = 1 / product, slope = first * reciprocal;
    jet sum = {vec_log(product) + n_factors * vec_log1p(a), slope,
               slope * (slope - 1) - second * reciprocal};
    vmask large = y > STIRLING_START;
    if (any(large)) {
        jet end = rising_primitive(y, a), start = rising_primitive(splat(STIRLING_START), a);
        sum.value += only_if(large, end.value - start.value);
        sum.slope += only_if(large, end.slope - start.slope);
        sum.curvature += only_if(large, end.curvature - start.curvature);
    }
    return sum;
}

/* The same for any y >= 0. Past Stirling's start it holds already, so a fraction goes up there, and
   comes back by the recurrence. */
static __attribute__((noinline, unused)) jet fractional_rising(vec y, vec a, vmask is_fraction) {
    jet sum = whole_rising(y + only_if(is_fraction, splat(STIRLING_START)), a);
    for (int j = 0; j < STIRLING_START; j++) {
        vec x = only_if(is_fraction, (y + (double)j) * a), inverse = 1 / (1 + x);
        sum.value -= vec_log1p(x);
        sum.slope -= x * inverse;
        sum.curvature += x * inverse * inverse;
    }
    return sum;
}

INLINE jet log_rising(vec y, vec a) {
    vmask is_fraction = ((y + 0x1p52) - 0x1p52 != y) & (y < STIRLING_START);
    return any(is_fraction) ? fractional_rising(y, a, is_fraction) : whole_rising(y, a);
}
