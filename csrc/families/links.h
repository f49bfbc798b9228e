/* The log-probability of a binary event under each link, as a function of its predictor. */
#pragma once

#include "../math/normal.h"
#include "family.h"

/* log(1 / (1 + exp(-x))), given e = exp(-|x|). */
INLINE unfinished_jet logistic_but_for_log(vec x, vec e) {
    vec larger = 1 / (1 + e), smaller = e * larger;
    return (unfinished_jet){
        {at_most(x, splat(0)), choose(x < 0, larger, smaller), smaller * larger}, e};
}

INLINE jet log_logistic_cdf(vec x) {
    return finish_jet(logistic_but_for_log(x, vec_exp(-vec_abs(x))));
}

/* log(1 - exp(-rate)), with rate = exp(x). Below -40 that is x to the last bit; above 7 it is 0. */
INLINE vec bounded_rate(vec rate) {
    return at_most(at_least(rate, splat(0x1.39792499b1a24p-58)), splat(1100));
}

/* `c` is the complement of minus the bounded rate. */
INLINE jet gumbel_from(vec x, vec exact_rate, complement c) {
    vec rate = bounded_rate(exact_rate);
    vec slope = rate * c.odds;
    /* slope + rate - 1 cancels for small rates, where its Bernoulli series takes over. */
    static const double SERIES[] = {1.0 / 12, -1.0 / 720, 1.0 / 30240, -1.0 / 1209600};
    vec small = at_most(exact_rate, splat(1));
    vec series = small * (0.5 + small * polynomial(small * small, SERIES, LENGTH(SERIES)));
    return (jet){c.log + at_most(x + 40, splat(0)), slope,
                 slope * choose(rate < 0.1, series, slope + rate - 1)};
}

INLINE jet gumbel_chance(jet success, vec rate, vmask happens) {
    return (jet){choose(happens, success.value, -rate), choose(happens, success.slope, -rate),
                 choose(happens, success.curvature, rate)};
}

INLINE vec negated_where(vmask condition, vec x) {
    return (vec)((vbits)x ^ (vbits)condition << 63);
}

/* log P(the event happens) in the lanes where `happens`, and log P(it does not) in the others. */
INLINE jet log_chance(qt_link link, vec eta, vmask happens) {
    if (link == QT_CLOGLOG) {
        vec rate = vec_exp(eta);
        return gumbel_chance(gumbel_from(eta, rate, complement_of(-bounded_rate(rate))), rate,
                             happens);
    }
    vec x = negated_where(~happens, eta);
    jet j = link == QT_LOGIT ? log_logistic_cdf(x) : log_normal_cdf(x);
    j.slope = negated_where(~happens, j.slope);
    return j;
}

INLINE jet log_success(qt_link link, vec eta) {
    return log_chance(link, eta, ~(vmask){0});
}

INLINE jet log_failure(qt_link link, vec eta) {
    return log_chance(link, eta, (vmask){0});
}

typedef struct {
    double *value, *slope, *curvature;
} jet_lines;

typedef struct {
    row_line value, slope, curvature;
} jet_store;

#define LINES_OF(owner) ((jet_lines){(owner).value, (owner).slope, (owner).curvature})

INLINE jet get_jet(jet_lines lines, int r) {
    return (jet){load(lines.value + r), load(lines.slope + r), load(lines.curvature + r)};
}

INLINE void put_jet(jet_lines lines, int r, jet j) {
    store(lines.value + r, j.value);
    store(lines.slope + r, j.slope);
    store(lines.curvature + r, j.curvature);
}

#define log_successes ISA(log_successes)
#define log_chances ISA(log_chances)
#define add_logs ISA(add_logs)

/* `log_success` and `log_chance` for whole lines, in stages. The event happens where y is not
   0. With `sum_only`, the values add up to the right sum, and mean nothing one by one. */
void log_successes(const family_rows *, const double *eta, jet_lines out);
void log_chances(const family_rows *, const double *y, bool sum_only, jet_lines out);

/* values += sign * log(1 + rests), with `sum_only` as above. */
void add_logs(const family_rows *, const double *rests, double sign, bool sum_only, double *values);

/* A logistic's first stage: the odds of the less likely side, exp(-|x|). */
INLINE void stage_odds(const family_rows *rows, const double *x, double *odds) {
    FOR_EACH_IN_STAGE (r, rows)
        store(odds + r, exp_of_minus_size(load(x + r)));
}

INLINE void store_jet(family_rows *rows, int r, jet j) {
    put_jet(LINES_OF(*rows), r, j);
}
