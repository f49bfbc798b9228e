/* What Stirling's formula leaves of log Gamma. A density that is written with it has no large terms
   that cancel, however great its shape (Loader 2000). */
#pragma once

#include "gamma.h"

/* log Gamma(z) - (z - 1/2) log z + z - log(2 pi) / 2, as a function of log z. */
static __attribute__((unused)) jet stirling_error(vec log_z) {
    const vec z = vec_exp(log_z);
    const vmask is_low = z < STIRLING_START;
    const vec far = z + only_if(is_low, splat(STIRLING_START)), r = 1 / far;
    const jet series = {stirling_series(r, 0), -stirling_series(r, 1), -stirling_series(r, 2)};
    if (!any(is_low))
        return series;

    /* The recurrence's product, with its first two derivatives. */
    const vec low = only_if(is_low, z);
    vec product = splat(1), first = {0}, second = {0};
    UNROLL for (int k = 1; k < STIRLING_START; k++) {
        second = second * (low + (double)k) + 2 * first;
        first = first * (low + (double)k) + product;
        product *= low + (double)k;
    }
    const vec inverse = 1 / product, sum = first * inverse, log_far = vec_log(far);
    const vec value = series.value + (far - 0.5) * log_far - (z + 0.5) * log_z - STIRLING_START -
                      vec_log(product);
    const vec slope = z * ((series.slope - 0.5) * r + (log_far - log_z) - sum) - 0.5;
    const vec bend =
        r * (1 + r * (0.5 - series.curvature - series.slope)) + sum * sum - second * inverse;
    return (jet){choose(is_low, value, series.value), choose(is_low, slope, series.slope),
                 choose(is_low, z - 0.5 - slope - z * z * bend, series.curvature)};
}

/* A dispersion is usually the same from row to row. */
typedef struct {
    vec log_z;
    jet error;
} stirling_memo;

#define NO_STIRLING_MEMO ((stirling_memo){.log_z = splat(NAN)})

INLINE jet recall_stirling_error(stirling_memo *memo, vec log_z) {
    if (any(log_z != memo->log_z))
        *memo = (stirling_memo){log_z, stirling_error(log_z)};
    return memo->error;
}
