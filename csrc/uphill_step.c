/* Newton's step for a small matrix that need not be positive definite. */
#include "uphill_step.h"

#include <math.h>
#include <string.h>

#include "quantal.h"

static void rotate(int n, double *restrict x, double *restrict y, double c, double s) {
    for (int k = 0; k < n; k++) {
        const double old = x[k];
        x[k] = c * old - s * y[k], y[k] = s * old + c * y[k];
    }
}

/* Jacobi's method: `a` becomes diagonal, and the rows of `vectors` its eigenvectors. */
static void diagonalize(int n, double *a, double *vectors) {
    for (int i = 0; i < n * n; i++)
        vectors[i] = i % (n + 1) == 0;
    bool is_done = false;
    for (int round = 0; round < 30 && !is_done; round++) {
        is_done = true;
        for (int p = 0; p < n; p++)
            for (int q = p + 1; q < n; q++) {
                double off = a[p * n + q], gap = (a[q * n + q] - a[p * n + p]) / 2;
                if (!(off * off > 1e-12 * fabs(a[p * n + p] * a[q * n + q]) + 1e-32))
                    continue;
                double tangent = off / (gap + copysign(sqrt(gap * gap + off * off), gap));
                double c = 1 / sqrt(1 + tangent * tangent), s = tangent * c;
                double *x = a + p * n, *y = a + q * n, first = x[p], second = y[q];
                rotate(n, x, y, c, s), rotate(n, vectors + p * n, vectors + q * n, c, s);
                x[p] = first - tangent * off, y[q] = second + tangent * off, x[q] = y[p] = 0;
                for (int k = 0; k < n; k++)
                    a[k * n + p] = x[k], a[k * n + q] = y[k];
                is_done = false;
            }
    }
}

bool qt_uphill_step(int n, int stride, const double *matrix, const double *score, double *step,
                    double *spare) {
    double *a = spare, *factor = a + n * n, *scale = factor + n * n, largest = 1;
    for (int i = 0; i < n; i++)
        memcpy(a + i * n, matrix + i * stride, (size_t)n * sizeof *a);
    memset(step, 0, (size_t)stride * sizeof *step);
    if (qt_cholesky(n, a, factor)) {
        qt_cholesky_solve(n, factor, score, step);
        return true;
    }
    for (int i = 0; i < n; i++)
        scale[i] = fabs(a[i * n + i]) > 1e-290 ? 1 / sqrt(fabs(a[i * n + i])) : 1;
    for (int i = 0; i < n * n; i++)
        a[i] *= scale[i / n] * scale[i % n];
    diagonalize(n, a, factor);
    for (int i = 0; i < n; i++)
        largest = fmax(largest, fabs(a[i * n + i]));
    for (const double *v = factor, *value = a; v < factor + n * n; v += n, value += n + 1) {
        double along = 0;
        for (int j = 0; j < n; j++)
            along += v[j] * scale[j] * score[j];
        for (int j = 0; j < n; j++)
            step[j] += along / fmax(fabs(*value), 1e-14 * largest) * v[j] * scale[j];
    }
    return false;
}
