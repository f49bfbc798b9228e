/* A person's draws, which are made when they are needed, so that none is ever stored. */
#pragma once

#include <math.h>

#include "../math/coefficients.h"
#include "../math/log.h"
#include "groups.h"

/* Steele, Lea and Flood's SplitMix64, as a hash. */
static inline uint64_t mix_bits(uint64_t x) {
    x += 0x9e3779b97f4a7c15u;
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9u;
    x = (x ^ (x >> 27)) * 0x94d049bb133111ebu;
    return x ^ (x >> 31);
}

/* Everyone has the same points, but a digital shift of their own. Strata are numbered with their
   bits reversed, so that a person's lie together. */
static inline void sobol_draws(const int32_t *points, uint64_t shift, const double *strata,
                               int count, double *out) {
    for (int i = 0; i < count; i++)
        out[i] = strata[((uint64_t)points[i] ^ shift) % QT_STRATA];
}

/* The radical inverses of consecutive numbers, by counting with the digits reversed. */
static inline void halton_points(uint64_t base, uint64_t first, int count, double *out) {
    uint64_t digits[64], worth[64], whole = 1, numerator = 0;
    int n_digits = 0;
    for (; whole <= first + (uint64_t)count; whole *= base)
        n_digits++;
    for (int i = 0; i < n_digits; i++, first /= base) {
        worth[i] = (i ? worth[i - 1] : whole) / base;
        numerator += (digits[i] = first % base) * worth[i];
    }
    double unit = 1 / (double)whole;
    for (int r = 0; r < count; r++) {
        out[r] = (double)(int64_t)numerator * unit;
        int i = 0;
        for (; digits[i] == base - 1; i++)
            digits[i] = 0, numerator -= (base - 1) * worth[i];
        digits[i]++, numerator += worth[i];
    }
}

INLINE vec vec_sqrt(vec x) {
    for (int lane = 0; lane < LANES; lane++)
        x[lane] = sqrt(x[lane]);
    return x;
}

/* As in Giles (2011): the quantile over 2u - 1 is smooth in w = -log(4 u (1 - u)). */
INLINE vec normal_quantile(vec u) {
    vec w = -vec_log(4 * u * (1 - u));
    vec ratio = polynomial(w - 3.125, CENTRAL_QUANTILE, LENGTH(CENTRAL_QUANTILE));
    if (any(w > 6.25)) {
        vec root = vec_sqrt(vec_abs(w));
        vec tail = polynomial(root - 4.3, TAIL_QUANTILE, LENGTH(TAIL_QUANTILE));
        ratio = choose(w > 6.25, tail, ratio);
    }
    return (2 * u - 1) * ratio;
}

/* From points in (0, 1) to draws that are standard normal, or lie between -1 and 1. */
static inline void shape_draws(qt_shape shape, int n_vectors, vec *points) {
    for (int i = 0; i < n_vectors; i++) {
        vec centered = 2 * points[i] - 1;
        if (shape == QT_UNIFORM) {
            points[i] = centered;
        } else if (shape == QT_TRIANGULAR) {
            vec size = 1 - vec_sqrt(1 - vec_abs(centered));
            points[i] = choose(centered < 0, -size, size);
        } else {
            points[i] = normal_quantile(points[i]);
        }
    }
}
