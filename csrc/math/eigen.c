/* Householder's reflections make the matrix tridiagonal, and implicit QR steps make it diagonal.
   Squares are taken without care for their range, so it should be scaled to entries near 1. */
#include "eigen.h"

#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <string.h>

#include "linear.h"

/* An entry this small is 0, whatever lies beside it. */
#define NEGLIGIBLE 1e-30
/* Two or three steps usually settle an eigenvalue. The limit ends the work on a NaN. */
#define MAX_STEPS 30

/* Entry k of the diagonal, and of the band above it. */
#define DIAGONAL(k) a[(k) * (n + 1)]
#define BAND(k) a[(k) * (n + 1) + 1]

static void add_multiple(int n, double *restrict target, double factor, const double *restrict x) {
    for (int j = 0; j < n; j++)
        target[j] += factor * x[j];
}

/* out = u' M, for a matrix of `height` rows that lie `stride` apart. */
static void combine_rows(int height, int width, int stride, const double *u, const double *m,
                         double *out) {
    memset(out, 0, (size_t)width * sizeof *out);
    for (int i = 0; i < height; i++)
        add_multiple(width, out, u[i], m + i * stride);
}

/* Clear row k beyond the band, by the reflection I - beta u u' of the later rows and columns. */
static void reflect(int n, int k, double *a, double *vectors, double *w) {
    const int m = n - k - 1;
    double *u = &BAND(k), *rest = &DIAGONAL(k + 1);
    const double squares = dot(u, u, m);
    if (squares < NEGLIGIBLE * NEGLIGIBLE)
        return;
    const double image = -copysign(sqrt(squares), u[0]);
    u[0] -= image;
    const double beta = -1 / (image * u[0]);

    combine_rows(m, m, n, u, rest, w);
    add_multiple(m, w, -beta * dot(u, w, m) / 2, u);
    for (int i = 0; i < m; i++)
        for (int j = 0; j < m; j++)
            rest[i * n + j] -= beta * (u[i] * w[j] + w[i] * u[j]);

    vectors += (k + 1) * n;
    combine_rows(m, n, n, u, vectors, w);
    for (int i = 0; i < m; i++)
        add_multiple(n, vectors + i * n, -beta * u[i], w);
    BAND(k) = image;
}

/* One step with Wilkinson's shift: rotations chase a bulge from row `first` to row `last`. */
static void chase_bulge(int n, int first, int last, double *a, double *vectors) {
    const double gap = (DIAGONAL(last - 1) - DIAGONAL(last)) / 2;
    const double square = BAND(last - 1) * BAND(last - 1);
    const double shift = DIAGONAL(last) - square / (gap + copysign(sqrt(gap * gap + square), gap));
    double lead = DIAGONAL(first) - shift, bulge = BAND(first);
    for (int k = first; k < last; k++) {
        const double length = sqrt(lead * lead + bulge * bulge);
        const double c = length ? lead / length : 1, s = length ? bulge / length : 0;
        if (k > first)
            BAND(k - 1) = length;
        const double mixed = s * (DIAGONAL(k + 1) - DIAGONAL(k)) + 2 * c * BAND(k);
        DIAGONAL(k) += s * mixed, DIAGONAL(k + 1) -= s * mixed;
        lead = BAND(k) = c * mixed - BAND(k);
        if (k + 1 < last)
            bulge = s * BAND(k + 1), BAND(k + 1) *= c;
        rotate(vectors + k * n, vectors + (k + 1) * n, n, c, s);
    }
}

static bool is_coupled(int n, int k, const double *a) {
    return fabs(BAND(k)) > DBL_EPSILON * (fabs(DIAGONAL(k)) + fabs(DIAGONAL(k + 1))) + NEGLIGIBLE;
}

void qt_diagonalize(int n, double *a, double *vectors, double *spare) {
    memset(vectors, 0, (size_t)n * (size_t)n * sizeof *vectors);
    for (int i = 0; i < n; i++)
        vectors[i * (n + 1)] = 1;
    for (int k = 0; k < n - 2; k++)
        reflect(n, k, a, vectors, spare);
    for (int last = n - 1; last > 0; last--)
        for (int step = 0; step < MAX_STEPS && is_coupled(n, last - 1, a); step++) {
            int first = last - 1;
            while (first > 0 && is_coupled(n, first - 1, a))
                first--;
            chase_bulge(n, first, last, a, vectors);
        }
}
