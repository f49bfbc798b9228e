/* Newton's step for a small matrix that need not be positive definite. */
#include "uphill_step.h"

#include <math.h>
#include <string.h>

#include "math/eigen.h"
#include "quantal.h"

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
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++)
            a[i * n + j] *= scale[i] * scale[j];
    qt_diagonalize(n, a, factor, step);
    memset(step, 0, (size_t)n * sizeof *step);
    for (int i = 0; i < n; i++)
        largest = fmax(largest, fabs(a[i * n + i]));
    for (const double *v = factor, *value = a; v < factor + n * n; v += n, value += n + 1) {
        double along = 0;
        for (int j = 0; j < n; j++)
            along += v[j] * scale[j] * score[j];
        along /= fmax(fabs(*value), 1e-14 * largest);
        for (int j = 0; j < n; j++)
            step[j] += along * v[j] * scale[j];
    }
    return false;
}
