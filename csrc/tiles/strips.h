/* Columns that lie row by row are taken a strip at a time: few enough vectors to stay in registers.
   No vector reads past the last column, so the last one may overlap the one before. */
#pragma once

#include "../math/vec.h"

/* The most vectors in a strip that needs two registers for each. */
#define STRIP_VECTORS 6

typedef struct {
    int64_t first, last; /* the columns where its first and last vectors start */
    int overlap;         /* how many lanes of the last come before its own columns */
    int n_vectors, lanes;
} strip;

/* The strip that starts at column `first` of `width`. It has no vectors if there is none. */
INLINE strip strip_at(int first, int width, int lanes, int most_vectors) {
    int left = (width - first + lanes - 1) / lanes, n = left < most_vectors ? left : most_vectors;
    int end = first + n * lanes, overlap = end > width ? end - width : 0;
    return (strip){first, end - lanes - overlap, overlap, n, lanes};
}

#define FOR_EACH_STRIP(s, width, lanes, most_vectors)                                              \
    for (strip s = strip_at(0, width, lanes, most_vectors); s.n_vectors > 0;                       \
         s = strip_at((int)s.first + s.n_vectors * (lanes), width, lanes, most_vectors))

/* Where vector j starts in a row, for a strip whose size n is known when compiling. */
#define VECTOR_IN(row, s, j, n)                                                                    \
    ((j) == (n) - 1 ? (row) + (s).last : (row) + (s).first + (j) * (s).lanes)
