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

/* log Gamma(y + 1), for y >= 0: a table for small counts, and Stirling's series for the rest. */
INLINE vec log_factorial(vec y) {
    vec rounded = y + ROUNDER, tabled;
    vmask in_table = (rounded - ROUNDER == y) & (y < QT_N_FACTORIALS) & (y >= 0);
    vbits index = (vbits)rounded & (QT_N_FACTORIALS - 1);
    UNROLL for (int i = 0; i < LANES; i++) tabled[i] = qt_log_factorials[index[i]];
    if (!any(~in_table))
        return tabled;

    vec z = y + 1, passed = splat(1);
    while (any((z < STIRLING_START) & (z > 0))) {
        vmask low = z < STIRLING_START;
        passed *= choose(low, z, splat(1));
        z += only_if(low, splat(1));
    }
    vec series = (z - 0.5) * vec_log(z) - z + (LOG_SQRT_2PI + stirling_series(1 / z, 0));
    return choose(in_table, tabled, series - vec_log(passed));
}
