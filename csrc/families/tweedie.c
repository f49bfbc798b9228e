/* A Poisson number of gamma amounts, with mean mu = exp(eta) and variance phi mu^p, for 1 < p < 2.
   With the deviance d of amounts.h, and the series S of tweedie_series.h,

       log L = -d / (2 phi) + log S - log y,    or -d / (2 phi) alone at y = 0.

   The power is the family's; or else the log odds of its place in its range is a third predictor,
   which is the same in every row. */
#include "amounts.h"
#include "tweedie_series.h"

#define LEAST_POWER 1.001
#define MOST_POWER 1.999

/* The first two derivatives of (exp(x) - 1) / x, given its numerator. */
INLINE void growth_derivatives(vec x, vec rise, vec *first, vec *second) {
    /* 1 / (k! (k + 3)) */
    static const double SERIES[] = {1.0 / 3,      1.0 / 4,       1.0 / 10,       1.0 / 36,
                                    1.0 / 168,    1.0 / 960,     1.0 / 6480,     1.0 / 50400,
                                    1.0 / 443520, 1.0 / 4354560, 1.0 / 47174400, 1.0 / 558835200};
    vmask is_near = vec_abs(x) < 0.25;
    vec inverse = 1 / choose(is_near, splat(1), x), series = polynomial(x, SERIES, LENGTH(SERIES));
    *first = choose(is_near, 0.5 * (1 + rise - x * series), (1 + rise - rise * inverse) * inverse);
    *second = choose(is_near, series, (1 + rise - 2 * *first) * inverse);
}

/* -d / (2 phi) as a function of the power, given its value. */
INLINE jet deviance_by_power(const deviance_stages *s, int r, vmask is_positive, vec value) {
    const double a = 2 - s->power, b = 1 - s->power;
    vec t = load(s->gap + r), size = load(s->size + r), log_y = load(s->log_y + r), up[2], down[2];
    growth_derivatives(a * t, load(s->rise + r), up, up + 1);
    growth_derivatives(b * t, load(s->fall + r), down, down + 1);
    vec first = size * choose(is_positive, t * t * (down[0] - up[0]), splat(1 / (a * a)));
    vec second = size * choose(is_positive, t * t * t * (up[1] - down[1]), splat(2 / (a * a * a)));
    return (jet){value, -log_y * value - first, second - log_y * (log_y * value + 2 * first)};
}

/* `share` is the power's place in its range. */
INLINE void store_power(family_rows *rows, const deviance_stages *s, int r, jet mean,
                        series_jet series, double share, double rest) {
    const double inverse_a = 1 / (2 - s->power), inverse_c = 1 / (s->power - 1);
    const double by_shape = -inverse_a - inverse_c,
                 stretch = (MOST_POWER - LEAST_POWER) * share * rest;
    const jet own = deviance_by_power(s, r, load(rows->y + r) > 0, mean.value);
    vec by_rate = inverse_a - load(s->log_y + r);
    vec with_rate = by_rate * series.curvature[0] + by_shape * series.curvature[1];
    vec with_shape = by_rate * series.curvature[1] + by_shape * series.curvature[2];
    vec slope = own.slope + by_rate * series.slope[0] + by_shape * series.slope[1];
    vec curvature = own.curvature + by_rate * with_rate + by_shape * with_shape -
                    inverse_a * inverse_a * (series.slope[0] - series.slope[1]) -
                    inverse_c * inverse_c * series.slope[1];
    store(LINE(rows->slope, 2) + r, stretch * slope);
    store(LINE(rows->curvature, PAIR(2, 0)) + r,
          rows->expected ? splat(0) : stretch * load(rows->eta + r) * mean.slope);
    store(LINE(rows->curvature, PAIR(2, 1)) + r, stretch * (own.slope - with_rate));
    store(LINE(rows->curvature, PAIR(2, 2)) + r,
          stretch * (stretch * curvature - (rest - share) * slope));
}

/* The mean is orthogonal to phi and the power, whose expected curvature has no closed form. So
   theirs is always the observed. */
static void loglike(family_rows *rows) {
    family_rows in = *rows;
    const bool has_power = in.n_predictors == 3;
    const double log_odds = has_power ? LINE(in.eta, 2)[0] : 0;
    const double share = 1 / (1 + exp(-log_odds)), rest = 1 / (1 + exp(log_odds));
    const double power =
        has_power ? LEAST_POWER + (MOST_POWER - LEAST_POWER) * share : in.family.power;
    deviance_stages stages;
    stage_deviance(rows, in.eta, power, &stages);

    row_line log_rates;
    series_lines sums;
    const double a = 2 - power, log_a = log(a);
    FOR_EACH_VECTOR (r, in.count)
        store(log_rates + r, a * load(stages.log_y + r) - load(LINE(in.eta, 1) + r) - log_a);
    sum_series(in.count, in.y, log_rates, a / (power - 1), &sums);

    FOR_EACH_VECTOR (r, in.count) {
        const series_jet series = series_at(&sums, r);
        const jet mean = minus_half_deviance(&in, &stages, r);
        vec value = only_if(load(in.y + r) > 0, series.value - load(stages.log_y + r));
        store_amount(&in, r, mean, (jet){value, -series.slope[0], series.curvature[0]});
        if (has_power)
            store_power(&in, &stages, r, mean, series, share, rest);
    }
}

const family ISA(tweedie) = {"tweedie", 2, 3, .loglike = loglike, .log_mean = first_predictor};
