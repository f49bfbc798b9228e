/* Cholesky factor, solve and inverse of a small symmetric matrix. The work is done on blocks of
   four rows by four, so that each row that is read serves four products. */
#include <math.h>
#include <string.h>

#include "vec.h"

/* Up to four consecutive rows of an n x n matrix. */
typedef struct {
    int64_t first, end;
} block;

static block block_at(int64_t first, int64_t n) {
    return (block){first, first + 4 < n ? first + 4 : n};
}

/* out[i][j] = (row i of the block of a) . (row j of that of b), over columns from .. to. */
static void block_dots(int64_t n, const double *a, block rows, const double *b, block columns,
                       int64_t from, int64_t to, double out[4][4]) {
    enum { AT_ONCE = GRAM_ROWS == 4 ? 4 : 2 };
    const double *left[4], *right[4];
    UNROLL for (int i = 0; i < 4; i++) {
        left[i] = a + n * (rows.first + i < rows.end ? rows.first + i : rows.first);
        right[i] = b + n * (columns.first + i < columns.end ? columns.first + i : columns.first);
    }
    memset(out, 0, 4 * sizeof *out);
    int64_t whole = to - (to - from) % LANES;
    for (int top = 0; top < 4 && from < whole; top += AT_ONCE) {
        vec sums[AT_ONCE][4] = {{{0}}};
        for (int64_t k = from; k < whole; k += LANES)
            UNROLL for (int i = 0; i < AT_ONCE; i++) {
                UNROLL for (int j = 0; j < 4; j++) sums[i][j] +=
                    load(left[top + i] + k) * load(right[j] + k);
            }
        UNROLL for (int i = 0; i < AT_ONCE; i++) add_lane_sums(out[top + i], sums[i]);
    }
    for (int64_t k = whole; k < to; k++)
        UNROLL for (int i = 0; i < 4; i++) {
            UNROLL for (int j = 0; j < 4; j++) out[i][j] += left[i][k] * right[j][k];
        }
}

/* The rest of a dot product, over the columns of a block that come before column j. */
INLINE double finish_dot(double sum, const double *a, const double *b, block columns, int64_t j) {
    for (int64_t k = columns.first; k < j; k++)
        sum += a[k] * b[k];
    return sum;
}

bool ISA(cholesky)(int n, const double *matrix, double *lower) {
    double dots[4][4];
    memset(lower, 0, (size_t)n * (size_t)n * sizeof *lower);
    for (block r = block_at(0, n); r.first < n; r = block_at(r.end, n))
        for (block c = block_at(0, n); c.first < r.end; c = block_at(c.end, n)) {
            block_dots(n, lower, r, lower, c, 0, c.first, dots);
            for (int64_t j = c.first; j < c.end; j++)
                for (int64_t i = j > r.first ? j : r.first; i < r.end; i++) {
                    double rest =
                        matrix[i * n + j] - finish_dot(dots[i - r.first][j - c.first],
                                                       lower + i * n, lower + j * n, c, j);
                    if (i == j && !(rest > 0 && isfinite(rest)))
                        return false;
                    lower[i * n + j] = i == j ? sqrt(rest) : rest / lower[j * n + j];
                }
        }
    return true;
}

void ISA(cholesky_solve)(int n, const double *lower, const double *right, double *solution) {
    for (int64_t i = 0; i < n; i++) {
        const double *row = lower + i * n;
        vec sums = {0};
        int64_t k = 0;
        for (; k + LANES <= i; k += LANES)
            sums += load(row + k) * load(solution + k);
        double dot = finish_dot(lane_sum(sums), row, solution, (block){k, i}, i);
        solution[i] = (right[i] - dot) / row[i];
    }
    for (int64_t i = n - 1; i >= 0; i--) {
        double value = solution[i] /= lower[i * n + i];
        for (int64_t j = 0; j < i; j++)
            solution[j] -= value * lower[i * n + j];
    }
}

/* whitening is the inverse of L', and inverse is whitening times its transpose. */
void ISA(invert_cholesky)(int n, const double *lower, double *whitening, double *inverse) {
    double dots[4][4];
    memset(whitening, 0, (size_t)n * (size_t)n * sizeof *whitening);
    for (block r = block_at(0, n); r.first < n; r = block_at(r.end, n))
        for (block c = r; c.first < n; c = block_at(c.end, n)) {
            block_dots(n, whitening, r, lower, c, r.first, c.first, dots);
            for (int64_t j = c.first; j < c.end; j++)
                for (int64_t i = r.first; i < r.end && i <= j; i++) {
                    double dot = finish_dot(dots[i - r.first][j - c.first], whitening + i * n,
                                            lower + j * n, c, j);
                    whitening[i * n + j] = ((i == j) - dot) / lower[j * n + j];
                }
        }
    for (block r = block_at(0, n); r.first < n; r = block_at(r.end, n))
        for (block c = r; c.first < n; c = block_at(c.end, n)) {
            block_dots(n, whitening, r, whitening, c, c.first, n, dots);
            for (int64_t j = c.first; j < c.end; j++)
                for (int64_t i = r.first; i < r.end && i <= j; i++)
                    inverse[i * n + j] = inverse[j * n + i] = dots[i - r.first][j - c.first];
        }
}
