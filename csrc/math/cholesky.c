/* Cholesky factor, solve and inverse of a small symmetric matrix. Rows are worked on four at a
   time, so that each row that they are multiplied by is read once for all four. */
#include <math.h>
#include <string.h>

#include "vec.h"

/* out[k] = a[k stride ...] . b, for k < n_rows <= 4. */
INLINE void dots(const double *a, int64_t stride, int n_rows, const double *b, int64_t count,
                 double out[4]) {
    vec sums[4] = {{0}};
    int64_t i = 0, rows[4];
    UNROLL for (int k = 0; k < 4; k++) rows[k] = k < n_rows ? k * stride : 0;
    for (; i + LANES <= count; i += LANES)
        UNROLL for (int k = 0; k < 4; k++) sums[k] += load(a + rows[k] + i) * load(b + i);
    memset(out, 0, 4 * sizeof *out);
    add_lane_sums(out, sums);
    for (; i < count; i++)
        UNROLL for (int k = 0; k < 4; k++) out[k] += a[rows[k] + i] * b[i];
}

static int group_size(int64_t remaining) {
    return remaining < 4 ? (int)remaining : 4;
}

bool ISA(cholesky)(int n, const double *matrix, double *lower) {
    memset(lower, 0, (size_t)n * (size_t)n * sizeof *lower);
    for (int64_t i = 0; i < n; i += 4) {
        int size = group_size(n - i);
        for (int64_t j = 0; j < i + size; j++) {
            double products[4], *diagonal = lower + j * n + j;
            dots(lower + i * n, n, size, lower + j * n, j, products);
            if (j >= i) {
                double pivot = matrix[j * n + j] - products[j - i];
                if (!(pivot > 0 && isfinite(pivot)))
                    return false;
                *diagonal = sqrt(pivot);
            }
            for (int64_t row = j < i ? i : j + 1; row < i + size; row++)
                lower[row * n + j] = (matrix[row * n + j] - products[row - i]) / *diagonal;
        }
    }
    return true;
}

void ISA(cholesky_solve)(int n, const double *lower, const double *right, double *solution) {
    for (int64_t i = 0; i < n; i++) {
        double product[4];
        dots(lower + i * n, 0, 1, solution, i, product);
        solution[i] = (right[i] - product[0]) / lower[i * n + i];
    }
    for (int64_t i = n - 1; i >= 0; i--) {
        double value = solution[i] /= lower[i * n + i];
        for (int64_t j = 0; j < i; j++)
            solution[j] -= value * lower[i * n + j];
    }
}

/* whitening is the inverse of L', and inverse is whitening times its transpose. */
void ISA(invert_cholesky)(int n, const double *lower, double *whitening, double *inverse) {
    double products[4];
    memset(whitening, 0, (size_t)n * (size_t)n * sizeof *whitening);
    for (int64_t i = 0; i < n; i += 4)
        for (int64_t j = i, size = group_size(n - i); j < n; j++) {
            dots(whitening + i * n + i, n, (int)size, lower + j * n + i, j - i, products);
            for (int64_t row = i; row < i + size && row <= j; row++)
                whitening[row * n + j] = ((row == j) - products[row - i]) / lower[j * n + j];
        }
    for (int64_t i = 0; i < n; i += 4)
        for (int64_t j = i, size = group_size(n - i); j < n; j++) {
            dots(whitening + i * n + j, n, (int)size, whitening + j * n + j, n - j, products);
            for (int64_t row = i; row < i + size && row <= j; row++)
                inverse[row * n + j] = inverse[j * n + row] = products[row - i];
        }
}
