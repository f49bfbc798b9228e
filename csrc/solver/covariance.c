#include "covariance.h"

#include <math.h>

#include "../math/linear.h"
#include "../quantal.h"

double qt_invert(int n, const double *matrix, double *lower, double *whitening, double *inverse) {
    if (!qt_cholesky(n, matrix, lower))
        return INFINITY;
    qt_invert_cholesky(n, lower, whitening, inverse);
    double largest = 1;
    for (int j = 0; j < n; j++) {
        const double inflation = matrix[j * n + j] * inverse[j * n + j];
        largest = isnan(inflation) ? INFINITY : inflation > largest ? inflation : largest;
    }
    return largest;
}

void qt_sandwich(int n, const double *bread, const double *meat, double *spare, double *out) {
    for (int a = 0; a < n; a++)
        for (int b = 0; b < n; b++)
            spare[a * n + b] = dot(bread + a * n, meat + b * n, n);
    for (int a = 0; a < n; a++)
        for (int b = 0; b <= a; b++)
            out[a * n + b] = out[b * n + a] = dot(spare + a * n, bread + b * n, n);
}
