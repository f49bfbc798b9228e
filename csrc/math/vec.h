/* The vector type that every kernel is written on, and the few operations that C lacks for it.
   This is the only file that knows which instruction set is being compiled. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#ifdef __SSE2__
#include <immintrin.h>
#endif

/* GRAM_ROWS x 4 accumulators and their operands must fit in the register file. */
#if defined(QT_AVX512)
#define LANES 8
#define GRAM_ROWS 4
#define ISA(name) qt_##name##_avx512
#elif defined(QT_AVX2)
#define LANES 4
#define GRAM_ROWS 3
#define ISA(name) qt_##name##_avx2
#else
#define LANES 2
#if defined(__aarch64__)
#define GRAM_ROWS 4
#else
#define GRAM_ROWS 2
#endif
#define ISA(name) qt_##name##_baseline
#endif

#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 32")
/* A copy of the statement for each value from `low` to `high`, in which `name` is a constant. */
#define WITH_CONSTANT(name, value, low, high)                                                      \
    UNROLL for (int name = (low); name < (high) + 1; name++) if (name == (value))
/* Hide a value's origin, lest GCC keep a register for each constant offset from it. */
#define OPAQUE(x) __asm__("" : "+r"(x))
#define LENGTH(array) ((int)(sizeof(array) / sizeof((array)[0])))

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef float floats __attribute__((vector_size(8 * LANES)));
typedef uint64_t vbits __attribute__((vector_size(8 * LANES)));
typedef int64_t vmask __attribute__((vector_size(8 * LANES)));

/* Adding this rounds a small double to an integer, and leaves that integer in the low bits. */
#define ROUNDER 0x1.8p52

INLINE vec splat(double x) {
    return x - (vec){0};
}

INLINE vec load(const void *source) {
    vec v;
    memcpy(&v, source, sizeof v);
    return v;
}

INLINE void store(double *target, vec v) {
    /* Not by memcpy, after which the compiler would read every pointer and count again. */
    typedef double unaligned __attribute__((vector_size(8 * LANES), aligned(8)));
    *(unaligned *)target = v;
}

INLINE void store_narrowed(float *target, vec v) {
    typedef float half __attribute__((vector_size(4 * LANES), aligned(4)));
    *(half *)target = __builtin_convertvector(v, half);
}

INLINE vec lane_numbers(void) {
    static const double NUMBERS[] = {0, 1, 2, 3, 4, 5, 6, 7};
    return load(NUMBERS);
}

INLINE vec choose(vmask condition, vec yes, vec no) {
    return (vec)((condition & (vmask)yes) | (~condition & (vmask)no));
}

/* Unlike a product with zero, this also clears NaN and infinity. */
INLINE vec only_if(vmask condition, vec x) {
    return (vec)(condition & (vmask)x);
}

INLINE vec vec_abs(vec x) {
    return (vec)((vbits)x & (UINT64_MAX >> 1));
}

/* The two clamps pass a NaN in x through. */
INLINE vec at_least(vec x, vec bound) {
#if LANES == 8
    return _mm512_max_pd(bound, x);
#elif LANES == 4
    return _mm256_max_pd(bound, x);
#else
    return choose(bound > x, bound, x);
#endif
}

INLINE vec at_most(vec x, vec bound) {
#if LANES == 8
    return _mm512_min_pd(bound, x);
#elif LANES == 4
    return _mm256_min_pd(bound, x);
#else
    return choose(bound < x, bound, x);
#endif
}

/* Bit i is whether the condition holds in lane i. */
INLINE unsigned lane_bits(vmask condition) {
#if LANES == 8
    return _mm512_movepi64_mask((__m512i)condition);
#elif LANES == 4
    return (unsigned)_mm256_movemask_pd((__m256d)condition);
#else
    return (unsigned)((condition[0] & 1) | (condition[1] & 2));
#endif
}

INLINE bool any(vmask condition) {
#if LANES == 2
    return (condition[0] | condition[1]) != 0;
#else
    return lane_bits(condition) != 0;
#endif
}

INLINE double lane_sum(vec v) {
#if LANES == 8
    return _mm512_reduce_add_pd(v);
#elif LANES == 4
    return (v[0] + v[2]) + (v[1] + v[3]);
#else
    return v[0] + v[1];
#endif
}

INLINE double lane_max(vec v) {
    double top = v[0];
    for (int i = 1; i < LANES; i++)
        top = v[i] > top ? v[i] : top;
    return top;
}

/* target[j] += the sum of v[j]'s lanes, for j < 4: far fewer shuffles than four lane_sum calls. */
INLINE void add_lane_sums(double *target, const vec v[4]) {
#if LANES == 8
    __m512d ab = _mm512_unpacklo_pd(v[0], v[1]) + _mm512_unpackhi_pd(v[0], v[1]);
    __m512d cd = _mm512_unpacklo_pd(v[2], v[3]) + _mm512_unpackhi_pd(v[2], v[3]);
    __m512d both = _mm512_permutex2var_pd(ab, _mm512_setr_epi64(0, 1, 8, 9, 4, 5, 12, 13), cd) +
                   _mm512_permutex2var_pd(ab, _mm512_setr_epi64(2, 3, 10, 11, 6, 7, 14, 15), cd);
    __m256d sums = _mm512_castpd512_pd256(both) + _mm512_extractf64x4_pd(both, 1);
    _mm256_storeu_pd(target, _mm256_loadu_pd(target) + sums);
#elif LANES == 4
    /* Not by hadd, which AMD's processors run from microcode. */
    __m256d ab = _mm256_unpacklo_pd(v[0], v[1]) + _mm256_unpackhi_pd(v[0], v[1]);
    __m256d cd = _mm256_unpacklo_pd(v[2], v[3]) + _mm256_unpackhi_pd(v[2], v[3]);
    vec sums = _mm256_permute2f128_pd(ab, cd, 0x21) + _mm256_blend_pd(ab, cd, 0xC);
    store(target, load(target) + sums);
#else
    for (int j = 0; j < 4; j++)
        target[j] += lane_sum(v[j]);
#endif
}

INLINE void add_float_lane_sums(double *target, const floats v[4]) {
#if LANES >= 4
    __m256 w[4];
    UNROLL for (int j = 0; j < 4; j++) {
#if LANES == 8
        w[j] = _mm512_castps512_ps256(v[j]) + _mm512_extractf32x8_ps(v[j], 1);
#else
        w[j] = v[j];
#endif
    }
    __m256 ab = _mm256_unpacklo_ps(w[0], w[1]) + _mm256_unpackhi_ps(w[0], w[1]);
    __m256 cd = _mm256_unpacklo_ps(w[2], w[3]) + _mm256_unpackhi_ps(w[2], w[3]);
    __m256 all = _mm256_shuffle_ps(ab, cd, 0x4E) + _mm256_blend_ps(ab, cd, 0xCC);
    __m128 sums = _mm256_castps256_ps128(all) + _mm256_extractf128_ps(all, 1);
    _mm256_storeu_pd(target, _mm256_loadu_pd(target) + _mm256_cvtps_pd(sums));
#else
    for (int j = 0; j < 4; j++)
        target[j] += (v[j][0] + v[j][2]) + (v[j][1] + v[j][3]);
#endif
}

#if LANES == 8
/* The sums of neighbouring quarters: a's two, and then b's. */
INLINE __m512 add_quarters(__m512 a, __m512 b) {
    return _mm512_shuffle_f32x4(a, b, 0x88) + _mm512_shuffle_f32x4(a, b, 0xDD);
}
#endif

/* The lane sums of a block of n rows, into a matrix. */
INLINE void add_block_sums(double *target, int64_t stride, int n, vec v[][4]) {
    UNROLL for (int i = 0; i < n; i++) add_lane_sums(target + i * stride, v[i]);
}

INLINE void add_float_block_sums(double *target, int64_t stride, int n, floats v[][4]) {
#if LANES == 8
    /* Sixteen sums fill a vector, so no shuffle is wasted. Row by row, they would take a third as
       long as the products that they end. */
    if (n == 4) {
        __m512 rows[4];
        UNROLL for (int i = 0; i < 4; i++) {
            __m512 ab = _mm512_unpacklo_ps(v[i][0], v[i][1]) + _mm512_unpackhi_ps(v[i][0], v[i][1]);
            __m512 cd = _mm512_unpacklo_ps(v[i][2], v[i][3]) + _mm512_unpackhi_ps(v[i][2], v[i][3]);
            rows[i] = _mm512_shuffle_ps(ab, cd, 0x44) + _mm512_shuffle_ps(ab, cd, 0xEE);
        }
        const __m512 all =
            add_quarters(add_quarters(rows[0], rows[1]), add_quarters(rows[2], rows[3]));
        UNROLL for (int half = 0; half < 2; half++, target += 2 * stride) {
            __m512d both = _mm512_cvtps_pd(half ? _mm512_extractf32x8_ps(all, 1)
                                                : _mm512_castps512_ps256(all));
            _mm256_storeu_pd(target, _mm256_loadu_pd(target) + _mm512_castpd512_pd256(both));
            _mm256_storeu_pd(target + stride,
                             _mm256_loadu_pd(target + stride) + _mm512_extractf64x4_pd(both, 1));
        }
        return;
    }
#endif
    UNROLL for (int i = 0; i < n; i++) add_float_lane_sums(target + i * stride, v[i]);
}

/* Read four adjacent doubles, `at` bytes into each of LANES lines: lane i of out[j] is the j-th
   double of line i. Part of the transposition is done by the loads, which spares the shuffle port.
 */
INLINE void load_transposed(const char *const line[LANES], int64_t at, vec out[4]) {
#if LANES == 8
    __m512d v[4];
    UNROLL for (int i = 0; i < 4; i++) {
        __m256d low = _mm256_loadu_pd((const void *)(line[i] + at));
        __m256d high = _mm256_loadu_pd((const void *)(line[i + 4] + at));
        v[i] = _mm512_insertf64x4(_mm512_castpd256_pd512(low), high, 1);
    }
    const __m512i first = _mm512_setr_epi64(0, 1, 8, 9, 4, 5, 12, 13);
    const __m512i second = _mm512_setr_epi64(2, 3, 10, 11, 6, 7, 14, 15);
    __m512d even01 = _mm512_unpacklo_pd(v[0], v[1]), odd01 = _mm512_unpackhi_pd(v[0], v[1]);
    __m512d even23 = _mm512_unpacklo_pd(v[2], v[3]), odd23 = _mm512_unpackhi_pd(v[2], v[3]);
    out[0] = _mm512_permutex2var_pd(even01, first, even23);
    out[1] = _mm512_permutex2var_pd(odd01, first, odd23);
    out[2] = _mm512_permutex2var_pd(even01, second, even23);
    out[3] = _mm512_permutex2var_pd(odd01, second, odd23);
#elif LANES == 4
    UNROLL for (int half = 0; half < 2; half++) {
        __m256d v[2];
        UNROLL for (int i = 0; i < 2; i++) {
            __m128d low = _mm_loadu_pd((const void *)(line[i] + at + 16 * half));
            __m128d high = _mm_loadu_pd((const void *)(line[i + 2] + at + 16 * half));
            v[i] = _mm256_insertf128_pd(_mm256_castpd128_pd256(low), high, 1);
        }
        out[2 * half] = _mm256_unpacklo_pd(v[0], v[1]);
        out[2 * half + 1] = _mm256_unpackhi_pd(v[0], v[1]);
    }
#else
    UNROLL for (int half = 0; half < 2; half++) {
        vec a = load(line[0] + at + 16 * half), b = load(line[1] + at + 16 * half);
        out[2 * half] = (vec){a[0], b[0]};
        out[2 * half + 1] = (vec){a[1], b[1]};
    }
#endif
}

/* The same for eight lines, as floats: out[j * stride + i] is the j-th double of line i. */
INLINE void narrow_transposed(const char *const line[8], int64_t at, float *out, int64_t stride) {
#if LANES >= 4
    __m256 v[4];
    UNROLL for (int i = 0; i < 4; i++) {
        __m128 low = _mm256_cvtpd_ps(_mm256_loadu_pd((const void *)(line[i] + at)));
        __m128 high = _mm256_cvtpd_ps(_mm256_loadu_pd((const void *)(line[i + 4] + at)));
        v[i] = _mm256_insertf128_ps(_mm256_castps128_ps256(low), high, 1);
    }
    __m256 upper[] = {_mm256_unpacklo_ps(v[0], v[1]), _mm256_unpackhi_ps(v[0], v[1])};
    __m256 lower[] = {_mm256_unpacklo_ps(v[2], v[3]), _mm256_unpackhi_ps(v[2], v[3])};
    UNROLL for (int j = 0; j < 2; j++) {
        _mm256_storeu_ps(out + 2 * j * stride, _mm256_shuffle_ps(upper[j], lower[j], 0x44));
        _mm256_storeu_ps(out + (2 * j + 1) * stride, _mm256_shuffle_ps(upper[j], lower[j], 0xEE));
    }
#else
    UNROLL for (int i = 0; i < 8; i += LANES) {
        vec v[4];
        load_transposed(line + i, at, v);
        UNROLL for (int j = 0; j < 4; j++) store_narrowed(out + j * stride + i, v[j]);
    }
#endif
}

/* target += factor * source, for fewer than LANES elements. */
INLINE void add_scaled_part(double *target, double factor, const double *source, int count) {
#if LANES == 8
    if (count > 2) {
        __mmask8 part = (__mmask8)((1u << count) - 1);
        vec sum =
            _mm512_maskz_loadu_pd(part, target) + factor * _mm512_maskz_loadu_pd(part, source);
        _mm512_mask_storeu_pd(target, part, sum);
        return;
    }
#endif
    for (int i = 0; i < 3 && i < count; i++)
        target[i] += factor * source[i];
}

/* Subnormal results cost hundreds of cycles each on some processors, and matter to no sum. The
   caller restores the floating-point environment. */
INLINE void flush_subnormals(void) {
#ifdef __SSE2__
    _mm_setcsr(_mm_getcsr() | _MM_FLUSH_ZERO_ON);
#endif
}

/* c[0] + c[1] x + ..., as four interleaved Horner chains, which hides the latency of each. */
INLINE vec polynomial(vec x, const double *c, int n_terms) {
    vec x2 = x * x, x4 = x2 * x2, chain[4];
    UNROLL for (int k = 0; k < 4; k++) {
        int top = k + (n_terms - 1 - k) / 4 * 4;
        chain[k] = splat(c[top]);
        UNROLL for (int i = top - 4; i >= 0; i -= 4) chain[k] = chain[k] * x4 + c[i];
    }
    return (chain[0] + x * chain[1]) + x2 * (chain[2] + x * chain[3]);
}
