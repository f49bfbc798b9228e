/* The mixed logit. A person's coefficients b are random, and stay the same in all their choices:

       L = mean over draws of the product over choices of exp(x'b of the chosen) / sum of exp(x'b)

   A random coefficient is u, exp(u) or -exp(u), where u is its location plus a sum of spreads times
   draws. Draws lie across the lanes. With weights w in proportion to each draw's product, the score
   is the mean of their scores s, and the Hessian that of their Hessians plus the variance of s. A
   draw's Hessian is summed by coefficient, and only then mapped to locations and spreads. */
#include "../math/exp.h"
#include "draws.h"

/* Beyond this utility, or this product of denominators, a logarithm takes over. */
#define LARGE_UTILITY 200.0
#define LARGE_PRODUCT 1e200

typedef struct {
    int n_choices, n_rows, n_vectors;
    int64_t stride; /* from one column of x to the next, in doubles */
    int *ends;      /* of each choice's rows */
    int64_t *rows;
    /* The rows that were not chosen, less the one that was; and then their fixed utilities. */
    double *x, *fixed;
    double *squares; /* x x' of each row, by lower rows, padded to whole strips */
    int *coefficient_of;
    vec *draws, *beta, *rate; /* rate is d b / d u */
    vec *chances, *means, *gradient, *curvature, *factors, *line;
    vec *sums, *sizes; /* over draws: w, w s, and w (s s' + Hessian) */
    double *score;
} person;

/* So many entries of x x' are summed at once. */
#define STRIP 7

static int64_t padded_triangle(int n) {
    return (triangle(n) + STRIP - 1) / STRIP * STRIP;
}

static person open_person(const grouped *g, carver *scratch) {
    const qt_groups *groups = g->groups;
    int64_t most = (groups->most_rows + LANES - 1) / LANES * LANES, k = g->width;
    person p = {.n_vectors = (groups->n_draws + LANES - 1) / LANES, .stride = 2 * most};
    p.ends = CARVE(scratch, int, most), p.rows = CARVE(scratch, int64_t, p.stride);
    p.x = CARVE(scratch, double, (k + 1) * p.stride), p.fixed = CARVE(scratch, double, most);
    p.squares = CARVE(scratch, double, g->hessian ? most * padded_triangle(g->width) : 0);
    p.coefficient_of = CARVE(scratch, int, g->n_params);
    p.draws = CARVE(scratch, vec, (int64_t)groups->n_random * p.n_vectors);
    p.beta = CARVE(scratch, vec, groups->n_random), p.rate = CARVE(scratch, vec, k);
    p.chances = CARVE(scratch, vec, most), p.means = CARVE(scratch, vec, most * k);
    p.gradient = CARVE(scratch, vec, k), p.factors = CARVE(scratch, vec, g->n_params);
    p.curvature = CARVE(scratch, vec, padded_triangle(g->width));
    p.sums = CARVE(scratch, vec, n_sums(g)), p.sizes = CARVE(scratch, vec, k);
    p.score = CARVE(scratch, double, g->n_params), p.line = CARVE(scratch, vec, k);
    return p;
}

static void load_choices(const grouped *g, person *p, int64_t unit) {
    const qt_groups *groups = g->groups;
    int64_t first = groups->unit_starts ? groups->unit_starts[unit] : unit;
    int64_t end = groups->unit_starts ? groups->unit_starts[unit + 1] : unit + 1;
    p->n_choices = (int)(end - first);
    p->n_rows = (int)(groups->starts[end] - groups->starts[first]) - p->n_choices;
    int half = (p->n_rows + LANES - 1) / LANES * LANES, n = 0;
    for (int64_t choice = first; choice < end; p->ends[choice++ - first] = n)
        for (int64_t row = groups->starts[choice]; row < groups->starts[choice + 1]; row++)
            if (row != groups->first_event[choice])
                p->rows[n] = row, p->rows[half + n++] = groups->first_event[choice];
    for (; n < half; n++)
        p->rows[n] = p->rows[half + n] = groups->starts[first];
    read_rows(g, p->rows, 2 * half, p->x, p->stride);
    for (int c = 0; c <= g->width; c++)
        for (int i = 0; i < half; i++)
            p->x[c * p->stride + i] -= p->x[c * p->stride + half + i];
    finish_columns(g, (vec *)p->x, half / LANES, p->stride / LANES, p->sizes);

    memcpy(p->fixed, p->x + g->width * p->stride, (size_t)p->n_rows * sizeof(double));
    for (int c = 0, r = 0; c < g->width; c++) {
        bool is_random = r < groups->n_random && groups->random_columns[r] == c;
        r += is_random;
        for (int i = 0; i < p->n_rows && !is_random; i++)
            p->fixed[i] += g->params[c] * p->x[c * p->stride + i];
    }
    for (int i = 0; i < p->n_rows && g->hessian; i++) {
        double *square = p->squares + i * padded_triangle(g->width);
        for (int a = 0; a < g->width; a++)
            for (int c = 0; c <= a; c++)
                *square++ = p->x[a * p->stride + i] * p->x[c * p->stride + i];
        for (int64_t at = triangle(g->width); at % STRIP; at++)
            *square++ = 0;
    }
}

static void make_draws(const qt_groups *groups, person *p, int64_t unit) {
    uint64_t number = (uint64_t)groups->numbers[unit], n_draws = (uint64_t)groups->n_draws;
    for (int r = 0; r < groups->n_random; r++) {
        vec *draws = p->draws + (int64_t)r * p->n_vectors;
        if (groups->points) {
            uint64_t shift = mix_bits(mix_bits(mix_bits(groups->seed) + number) + (uint64_t)r);
            sobol_draws(groups->points + r * groups->points_stride, shift, groups->strata[r],
                        p->n_vectors * LANES, (double *)draws);
        } else {
            halton_points((uint64_t)groups->bases[r], groups->seed + number * n_draws,
                          p->n_vectors * LANES, (double *)draws);
            shape_draws((qt_shape)groups->shapes[r], p->n_vectors, draws);
        }
    }
}

static void set_coefficients(const grouped *g, person *p, int vector) {
    const qt_groups *groups = g->groups;
    for (int r = 0; r < groups->n_random; r++)
        p->beta[r] = splat(g->params[groups->random_columns[r]]);
    for (int a = g->width; a < g->n_params; a++) {
        const int32_t *spread = groups->spreads + 2 * (a - g->width);
        p->factors[a] = p->draws[(int64_t)spread[1] * p->n_vectors + vector];
        p->beta[spread[0]] += g->params[a] * p->factors[a];
    }
    for (int r = 0; r < groups->n_random; r++)
        if (groups->shapes[r] == QT_LOGNORMAL || groups->shapes[r] == QT_NEGATIVE_LOGNORMAL) {
            p->beta[r] = (groups->shapes[r] == QT_LOGNORMAL ? 1 : -1) * vec_exp(p->beta[r]);
            p->rate[groups->random_columns[r]] = p->beta[r];
        }
}

/* The loops below are short, so each works on this many rows or columns at once. A last block
 * repeats its last member. */
#define BLOCK 3

INLINE int member(int first, int j, int count) {
    return first + j < count ? first + j : count - 1;
}

/* Put each row's utility in `chances`; gives the largest in size. */
static vec set_utilities(const grouped *g, person *p) {
    const int32_t *columns = g->groups->random_columns;
    const int n_rows = p->n_rows, n_random = g->groups->n_random;
    vec top = {0};
    for (int i = 0; i < n_rows; i += BLOCK) {
        vec sums[BLOCK];
        UNROLL for (int j = 0; j < BLOCK; j++) sums[j] = splat(p->fixed[member(i, j, n_rows)]);
        for (int r = 0; r < n_random; r++) {
            const double *x = p->x + columns[r] * p->stride;
            UNROLL for (int j = 0; j < BLOCK; j++) sums[j] += x[member(i, j, n_rows)] * p->beta[r];
        }
        UNROLL for (int j = 0; j < BLOCK; j++) top =
            at_least(vec_abs(p->chances[member(i, j, n_rows)] = sums[j]), top);
    }
    return top;
}

/* Set each row's probability; gives the log of the product of the chosen ones. */
static vec set_chances(const grouped *g, person *p) {
    vec *chances = p->chances, top = set_utilities(g, p), loglike = {0}, product = splat(1);
    bool is_large = any(~(top <= LARGE_UTILITY));
    for (int i = 0, n_rows = is_large ? 0 : p->n_rows; i < n_rows; i += BLOCK) {
        vec powers[BLOCK];
        UNROLL for (int j = 0; j < BLOCK; j++) powers[j] =
            unchecked_exp(chances[member(i, j, n_rows)]);
        UNROLL for (int j = 0; j < BLOCK; j++) chances[member(i, j, n_rows)] = powers[j];
    }
    for (int t = 0, first = 0; t < p->n_choices; first = p->ends[t++]) {
        vec total = splat(1);
        if (is_large) {
            vec shift = {0};
            for (int i = first; i < p->ends[t]; i++)
                shift = at_least(chances[i], shift);
            for (int i = first; i < p->ends[t]; i++)
                chances[i] = vec_exp(chances[i] - shift);
            total = vec_exp(-shift), loglike -= shift;
        }
        for (int i = first; i < p->ends[t]; i++)
            total += chances[i];
        vec inverse = 1 / total;
        for (int i = first; i < p->ends[t]; i++)
            chances[i] *= inverse;
        if (any((product *= total) > LARGE_PRODUCT))
            loglike -= vec_log(product), product = splat(1);
    }
    return loglike - vec_log(product);
}

/* The score by coefficient, from each choice's mean row. */
static void set_gradient(const grouped *g, person *p) {
    const int width = g->width, n_choices = p->n_choices;
    for (int c = 0; c < width; c += BLOCK) {
        const double *x[BLOCK];
        vec *means[BLOCK], totals[BLOCK] = {{0}};
        UNROLL for (int j = 0; j < BLOCK; j++) {
            x[j] = p->x + member(c, j, width) * p->stride;
            means[j] = p->means + (int64_t)member(c, j, width) * n_choices;
        }
        for (int t = 0, i = 0; t < n_choices; t++) {
            vec sums[BLOCK] = {{0}};
            for (; i < p->ends[t]; i++)
                UNROLL for (int j = 0; j < BLOCK; j++) sums[j] += x[j][i] * p->chances[i];
            UNROLL for (int j = 0; j < BLOCK; j++) totals[j] -= means[j][t] = sums[j];
        }
        UNROLL for (int j = 0; j < BLOCK; j++) p->gradient[member(c, j, width)] = totals[j];
    }
}

/* w (s s' + Hessian), by each coefficient's u. */
static void set_curvature(const grouped *g, person *p, vec weight) {
    int64_t padded = padded_triangle(g->width);
    for (int64_t at = 0; at < padded; at += STRIP) {
        vec sums[STRIP];
        UNROLL for (int j = 0; j < STRIP; j++) sums[j] = splat(0);
        for (int i = 0; i < p->n_rows; i++)
            UNROLL for (int j = 0; j < STRIP; j++) sums[j] +=
                p->squares[i * padded + at + j] * p->chances[i];
        UNROLL for (int j = 0; j < STRIP; j++) p->curvature[at + j] = sums[j];
    }
    const int n_choices = p->n_choices;
    vec *out = p->curvature;
    for (int a = 0; a < g->width; out += ++a) {
        const vec *left = p->means + (int64_t)a * n_choices, scale = weight * p->rate[a];
        for (int c = 0; c <= a; c += BLOCK) {
            vec sums[BLOCK] = {{0}};
            for (int t = 0; t < n_choices; t++)
                UNROLL for (int j = 0; j < BLOCK; j++) sums[j] +=
                    left[t] * p->means[(int64_t)member(c, j, a + 1) * n_choices + t];
            UNROLL for (int j = 0; j < BLOCK; j++) if (c + j <= a) out[c + j] =
                scale * p->rate[c + j] *
                (sums[j] + p->gradient[a] * p->gradient[c + j] - out[c + j]);
        }
    }
    const qt_groups *groups = g->groups;
    for (int r = 0; r < groups->n_random; r++)
        if (groups->shapes[r] == QT_LOGNORMAL || groups->shapes[r] == QT_NEGATIVE_LOGNORMAL) {
            int c = groups->random_columns[r];
            p->curvature[triangle(c) + c] += weight * p->gradient[c] * p->rate[c];
        }
}

static void add_draws(const grouped *g, person *p, vec weight) {
    p->sums[0] += weight;
    for (int a = 0; a < g->n_params; a++) {
        int c = p->coefficient_of[a];
        p->sums[1 + a] += weight * p->factors[a] * p->rate[c] * p->gradient[c];
    }
    if (!g->hessian)
        return;
    set_curvature(g, p, weight);
    vec *out = p->sums + 1 + g->n_params;
    for (int64_t at = 0; at < triangle(g->width); at++)
        *out++ += p->curvature[at];
    for (int a = g->width; a < g->n_params; a++) {
        int c = p->coefficient_of[a];
        const vec factor = p->factors[a], *own = p->curvature + triangle(c);
        for (int d = 0; d < g->width; d++)
            *out++ += p->line[d] = factor * (d <= c ? own[d] : p->curvature[triangle(d) + c]);
        for (int b = g->width; b <= a; b++)
            *out++ += p->factors[b] * p->line[p->coefficient_of[b]];
    }
}

/* Sum over the draws, with weights relative to the largest so far; gives its logarithm. */
static double integrate(const grouped *g, person *p) {
    double top = -INFINITY;
    vec numbers = {0};
    for (int lane = 0; lane < LANES; lane++)
        numbers[lane] = lane;
    memset(p->sums, 0, (size_t)n_sums(g) * sizeof(vec));
    for (int vector = 0; vector < p->n_vectors; vector++, numbers += LANES) {
        set_coefficients(g, p, vector);
        vec loglike = choose(numbers < g->groups->n_draws, set_chances(g, p), splat(-1e300));
        if (any(loglike > top)) {
            double higher = lane_max(loglike), factor = exp(top - higher);
            for (int64_t i = 0; i < n_sums(g); i++)
                p->sums[i] *= factor;
            top = higher;
        }
        set_gradient(g, p);
        add_draws(g, p, vec_exp(loglike - top));
    }
    return top;
}

static void add_person(const grouped *g, person *p, int64_t position, double *totals) {
    double weight = weight_at(g->groups, position), top = integrate(g, p);
    double total = lane_sum(p->sums[0]), loglike = top + log(total / g->groups->n_draws);
    for (int a = 0; a < g->n_params; a++)
        p->score[a] = lane_sum(p->sums[1 + a]) / total;
    for (int a = 0; a <= g->n_params; a++) {
        double weighted = weight * (a ? p->score[a - 1] : loglike);
        totals[a] += weighted;
        if (g->unit_totals)
            g->unit_totals[position * (1 + g->n_params) + a] = weighted;
    }
    int64_t at = 1 + g->n_params;
    for (int a = 0; a < g->n_params && g->hessian; a++)
        for (int b = 0; b <= a; b++, at++)
            totals[at] += weight * (p->score[a] * p->score[b] - lane_sum(p->sums[at]) / total);
}

void ISA(mixed_logit)(const grouped *g, carver *scratch, int64_t first, int64_t end,
                      double *totals) {
    const qt_groups *groups = g->groups;
    person p = open_person(g, scratch);
    if (!scratch->base)
        return;
    for (int c = 0; c < g->width; c++)
        p.coefficient_of[c] = c, p.factors[c] = p.rate[c] = splat(1), p.sizes[c] = splat(0);
    for (int a = g->width; a < g->n_params; a++)
        p.coefficient_of[a] = groups->random_columns[groups->spreads[2 * (a - g->width)]];
    for (; first < end; first++)
        if (weight_at(groups, first) != 0) {
            load_choices(g, &p, unit_at(groups, first));
            make_draws(groups, &p, unit_at(groups, first));
            add_person(g, &p, first, totals);
        }
    for (int c = 0; c < g->width; c++)
        sizes_in(g, totals)[c] = lane_max(p.sizes[c]);
}
