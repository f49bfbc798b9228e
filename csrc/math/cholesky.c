/* Cholesky factor, solve and inverse of a small symmetric matrix. */
#include <math.h>
#include <string.h>

#include "vec.h"

static double dot(const double *a, const double *b, int count) {
    vec sums[2] = {{0}};
    int i = 0;
    for (; i + 2 * LANES <= count; i += 2 * LANES)
        UNROLL for (int j = 0; j < 2; j++) sums[j] +=
            load(a + i + j * LANES) * load(b + i + j * LANES);
    double rest = 0;
    for (; i < count; i++)
        rest += a[i] * b[i];
    return lane_sum(sums[0] + sums[1]) + rest;
}

bool ISA(cholesky)(int n, const double *matrix, double *lower) {
    for (int64_t i = 0; i < n; i++) {
        double *row = lower + i * n;
        for (int64_t j = 0; j < i; j++)
            row[j] = (matrix[i * n + j] - dot(row, lower + j * n, (int)j)) / lower[j * n + j];
        double pivot = matrix[i * n + i] - dot(row, row, (int)i);
        if (!(pivot > 0 && isfinite(pivot)))
            return false;
        row[i] = sqrt(pivot);
        memset(row + i + 1, 0, (size_t)(n - i - 1) * sizeof(double));
    }
    return true;
}

void ISA(cholesky_solve)(int n, const double *lower, const double *right, double *solution) {
    for (int64_t i = 0; i < n; i++)
        solution[i] = (right[i] - dot(lower + i * n, solution, (int)i)) / lower[i * n + i];
    for (int64_t i = n - 1; i >= 0; i--) {
        double value = solution[i] /= lower[i * n + i];
        for (int64_t j = 0; j < i; j++)
            solution[j] -= value * lower[i * n + j];
    }
}

/* whitening is the inverse of L', and inverse is whitening times its transpose. */
void ISA(invert_cholesky)(int n, const double *lower, double *whitening, double *inverse) {
    for (int64_t i = 0; i < n; i++) {
        double *row = whitening + i * n;
        memset(row, 0, (size_t)i * sizeof(double));
        row[i] = 1 / lower[i * n + i];
        for (int64_t j = i + 1; j < n; j++)
            row[j] = -dot(row + i, lower + j * n + i, (int)(j - i)) / lower[j * n + j];
    }
    for (int64_t i = 0; i < n; i++)
        for (int64_t j = 0; j <= i; j++)
            inverse[i * n + j] = inverse[j * n + i] =
                dot(whitening + i * n + i, whitening + j * n + i, (int)(n - i));
}
