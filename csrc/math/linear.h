/* Loops over plain arrays, for the code that is compiled once for all instruction sets. */
#pragma once

static inline double dot(const double *a, const double *b, int count) {
    double sums[4] = {0};
    int i = 0;
    for (; i + 4 <= count; i += 4)
        for (int j = 0; j < 4; j++)
            sums[j] += a[i + j] * b[i + j];
    for (; i < count; i++)
        sums[0] += a[i] * b[i];
    return (sums[0] + sums[2]) + (sums[1] + sums[3]);
}

static inline void rotate(double *restrict a, double *restrict b, int count, double cosine,
                          double sine) {
    for (int j = 0; j < count; j++) {
        const double top = cosine * a[j] + sine * b[j];
        b[j] = cosine * b[j] - sine * a[j], a[j] = top;
    }
}
