/* The terms form a bell of width sqrt(lambda / (1 + alpha)). Where that is wide, the trapezoid
   rule on every so many is exact to rounding, so no row needs more than about 80. */
#include "tweedie_series.h"

#include "../math/stirling.h"

#define N_TABLED 64
/* Of a term, beside the largest. */
#define NEGLIGIBLE 1e-18
/* Beyond this (2 - p) lambda, the saddlepoint expansion's first correction leaves under 1e-13. The
   bell must also be too wide to show the lattice of the counts. */
#define EXPANSION_START 1e6
#define SMOOTH_VARIANCE 16

typedef struct {
    double shape, log_shape;
    double table[N_TABLED][4]; /* for each j: the two errors as a jet by log alpha, and log j */
} series;

INLINE jet errors_at(const series *s, vec log_j) {
    jet errors = stirling_error(log_j + s->log_shape);
    errors.value += stirling_error(log_j).value;
    return errors;
}

static void open_series(series *s, double shape) {
    s->shape = shape, s->log_shape = log(shape);
    FOR_EACH_VECTOR (j, N_TABLED) {
        vec log_j = vec_log(at_least(lane_numbers() + (double)j, splat(1)));
        jet errors = errors_at(s, log_j);
        for (int i = 0; i < LANES; i++) {
            double *line = s->table[j + i];
            line[0] = errors.value[i], line[1] = errors.slope[i], line[2] = errors.curvature[i];
            line[3] = log_j[i];
        }
    }
}

static __attribute__((noinline)) jet beyond_table(const series *s, vec j, vec rate, vec log_rate,
                                                  vec *deviance) {
    vec log_j = vec_log(j), excess = j - rate, half = excess / (j + rate), square = half * half;
    *deviance = choose(square < 0.029, half * (excess + j * square * atanh_remainder(square)),
                       j * (log_j - log_rate) - excess);
    return errors_at(s, log_j);
}

/* The logarithm of a term without its constant, as a function of log alpha. */
INLINE jet term_at(const series *s, vec j, vec rate, vec log_rate) {
    const table_places at = places_of(j, N_TABLED);
    vec deviance, tabled[4];
    jet errors;
    if (any(at.misses)) {
        errors = beyond_table(s, j, rate, log_rate, &deviance);
    } else {
        const char *lines[LANES];
        UNROLL for (int i = 0; i < LANES; i++) lines[i] = (const char *)s->table[at.index[i]];
        load_transposed(lines, 0, tabled);
        errors = (jet){tabled[0], tabled[1], tabled[2]};
        deviance = j * (tabled[3] - log_rate) - (j - rate);
    }
    vec scaled = s->shape * deviance;
    return (jet){-deviance - scaled - errors.value, -scaled - errors.slope,
                 scaled - errors.curvature};
}

INLINE vec nearest_whole(vec x) {
    return (x + ROUNDER) - ROUNDER;
}

/* The derivatives are moments of the terms, which are taken about the largest. */
static series_jet summed(const series *s, vec log_rate) {
    const double spread = 1 + s->shape;
    const vec rate = vec_exp(log_rate), one = splat(1);
    const vec width = vec_exp(0.5 * (log_rate - log(spread)));
    const vec step = at_least(nearest_whole(0.5 * width - 0.5), one);
    const vec mode = at_least(nearest_whole(rate + 1 / (24 * at_least(rate, one))), one);
    const jet top = term_at(s, mode, rate, log_rate);
    vec total = one, curvature = top.curvature, x = {0}, g = {0}, xx = {0}, xg = {0}, gg = {0};
    for (int side = -1; side <= 1; side += 2)
        for (vec offset = (double)side * step;; offset += (double)side * step) {
            const vmask exists = mode + offset >= 1;
            const jet term = term_at(s, choose(exists, mode + offset, one), rate, log_rate);
            const vec weight = only_if(exists, vec_exp(term.value - top.value));
            if (!any(weight > NEGLIGIBLE))
                break;
            const vec change = term.slope - top.slope, by_x = weight * offset,
                      by_g = weight * change;
            total += weight, curvature += weight * term.curvature, x += by_x, g += by_g;
            xx += by_x * offset, xg += by_x * change, gg += by_g * change;
        }
    const vec inverse = 1 / total;
    x *= inverse, g *= inverse;
    const vec excess = (mode - rate) + x;
    return (series_jet){top.value + vec_log(total * step) + (0.5 * s->log_shape - 2 * LOG_SQRT_2PI),
                        {spread * excess, 0.5 + top.slope + g},
                        {spread * (rate - spread * (xx * inverse - x * x)),
                         -s->shape * excess - spread * (xg * inverse - x * g),
                         (curvature - gg) * inverse + g * g}};
}

static void expand(double shape, double log_rate, double fields[6]) {
    const double share = 1 / (1 + shape), drift = share * (1 - share), small = exp(-log_rate) / 24;
    const double correction = -(2 + 2 / shape + share) * small, tilt = (2 / shape + drift) * small;
    fields[0] = 0.5 * (log_rate + log(shape * share)) - LOG_SQRT_2PI + correction;
    fields[1] = 0.5 - correction, fields[2] = 0.5 * share + tilt;
    fields[3] = -correction, fields[4] = tilt;
    fields[5] = 0.5 * drift + (2 / shape + drift * (1 - 2 * share)) * small;
}

void sum_series(int count, const double *y, const double *log_rates, double shape,
                series_lines *out) {
    const double start = log(fmax(EXPANSION_START / shape, SMOOTH_VARIANCE) * (1 + shape));
    /* Most outcomes may be zeros, so the rows that need a sum are packed together. */
    row_line packed;
    int places[TILE_ROWS], n = 0;
    for (int r = 0; r < count; r++) {
        double fields[6] = {0};
        if (y[r] > 0 && log_rates[r] <= start)
            places[n] = r, packed[n++] = log_rates[r];
        else if (y[r] > 0)
            expand(shape, log_rates[r], fields);
        for (int k = 0; k < 6; k++)
            out->fields[k][r] = fields[k];
    }
    if (!n)
        return;
    series s;
    open_series(&s, shape);
    store(packed + n, splat(packed[n - 1]));
    FOR_EACH_VECTOR (r, n) {
        const series_jet j = summed(&s, load(packed + r));
        const vec fields[] = {j.value,        j.slope[0],     j.slope[1],
                              j.curvature[0], j.curvature[1], j.curvature[2]};
        for (int i = 0; i < LANES && r + i < n; i++)
            for (int k = 0; k < 6; k++)
                out->fields[k][places[r + i]] = fields[k][i];
    }
}
