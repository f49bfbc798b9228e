/* Given to GCC with -include, this lets a processor with only AVX2 run the AVX-512 kernels. The few
   instructions that vec.h names are spelled out lane by lane, and the compiler splits the rest. */
#pragma once

#define __builtin_cpu_supports(feature) __builtin_cpu_supports("avx2")

#ifdef QT_AVX512
#pragma GCC target("no-avx512f")
#include <immintrin.h>
#include <math.h>
#include <string.h>

#define EACH_LANE(type, n, value)                                                                  \
    ({                                                                                             \
        type out_ = {0};                                                                           \
        for (int i_ = 0; i_ < (n); i_++)                                                           \
            out_[i_] = (value);                                                                    \
        out_;                                                                                      \
    })

#undef _mm512_extractf32x8_ps
#undef _mm512_extractf64x4_pd
#undef _mm512_insertf64x4
#undef _mm512_setr_epi64
#undef _mm512_shuffle_f32x4
#undef _mm512_shuffle_ps

#define _mm512_castpd256_pd512(a) EACH_LANE(__m512d, 8, i_ < 4 ? (a)[i_] : NAN)
#define _mm512_castpd512_pd256(a) _mm512_extractf64x4_pd(a, 0)
#define _mm512_castps512_ps256(a) _mm512_extractf32x8_ps(a, 0)
#define _mm512_cvtps_pd(a) __builtin_convertvector(a, __m512d)
#define _mm512_extractf32x8_ps(a, half) EACH_LANE(__m256, 8, (a)[8 * (half) + i_])
#define _mm512_extractf64x4_pd(a, half) EACH_LANE(__m256d, 4, (a)[4 * (half) + i_])
#define _mm512_insertf64x4(a, b, half)                                                             \
    ({                                                                                             \
        __m512d whole_ = (a);                                                                      \
        EACH_LANE(__m512d, 8, i_ / 4 == (half) ? (b)[i_ % 4] : whole_[i_]);                        \
    })
#define _mm512_mask_storeu_pd(target, mask, a)                                                     \
    for (int i_ = 0; i_ < 8; i_++)                                                                 \
        if ((mask) >> i_ & 1)                                                                      \
    (target)[i_] = (a)[i_]
#define _mm512_maskz_loadu_pd(mask, from) EACH_LANE(__m512d, 8, (mask) >> i_ & 1 ? (from)[i_] : 0)
#define _mm512_max_pd(a, b) EACH_LANE(__m512d, 8, (a)[i_] > (b)[i_] ? (a)[i_] : (b)[i_])
#define _mm512_min_pd(a, b) EACH_LANE(__m512d, 8, (a)[i_] < (b)[i_] ? (a)[i_] : (b)[i_])
#define _mm512_movepi64_mask(a)                                                                    \
    ({                                                                                             \
        unsigned signs_ = 0;                                                                       \
        for (int i_ = 0; i_ < 8; i_++)                                                             \
            signs_ |= (unsigned)((a)[i_] < 0) << i_;                                               \
        signs_;                                                                                    \
    })
#define _mm512_permutex2var_pd(a, places, b) __builtin_shuffle(a, b, places)
#define _mm512_reduce_add_pd(a)                                                                    \
    ((((a)[0] + (a)[4]) + ((a)[2] + (a)[6])) + (((a)[1] + (a)[5]) + ((a)[3] + (a)[7])))
#define _mm512_scalef_pd(a, k)                                                                     \
    EACH_LANE(__m512d, 8, isnan((k)[i_]) ? NAN : ldexp((a)[i_], (int)(k)[i_]))
#define _mm512_setr_epi64(...) ((__m512i){__VA_ARGS__})
#define _mm512_shuffle_f32x4(a, b, picks)                                                          \
    EACH_LANE(__m512, 16, (i_ < 8 ? (a) : (b))[4 * ((picks) >> i_ / 4 * 2 & 3) + i_ % 4])
#define _mm512_shuffle_ps(a, b, picks)                                                             \
    EACH_LANE(__m512, 16, (i_ % 4 < 2 ? (a) : (b))[i_ / 4 * 4 + ((picks) >> i_ % 4 * 2 & 3)])
#define _mm512_unpackhi_pd(a, b) __builtin_shuffle(a, b, (__m512i){1, 9, 3, 11, 5, 13, 7, 15})
#define _mm512_unpackhi_ps(a, b)                                                                   \
    EACH_LANE(__m512, 16, (i_ % 2 ? (b) : (a))[i_ / 4 * 4 + 2 + i_ % 4 / 2])
#define _mm512_unpacklo_pd(a, b) __builtin_shuffle(a, b, (__m512i){0, 8, 2, 10, 4, 12, 6, 14})
#define _mm512_unpacklo_ps(a, b)                                                                   \
    EACH_LANE(__m512, 16, (i_ % 2 ? (b) : (a))[i_ / 4 * 4 + i_ % 4 / 2])
#endif
