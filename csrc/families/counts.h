/* The count distributions that the plain, truncated, inflated and hurdle families are built on.

   With mean mu = exp(eta), dispersion a and x = a mu, the negative binomial has

       log P(y) = sum over j < y of log(1 + j a) + y eta - (y + 1/a) log(1 + x) - log y!.

   NB2 has a = alpha, NB1 has a = alpha / mu, and Poisson is a = 0. The geometric has a = 1, or any
   other a that is fixed. */
#pragma once

#include "../math/gamma.h"
#include "links.h"

/* A function of eta and s = log alpha. Curvatures are in the order of PAIR. */
typedef struct {
    vec value, slope[2], curvature[3];
} count_jet;

typedef struct {
    count_jet observed, zero; /* log P(y) and log P(0) */
} count_logs;

/* The costly parts, for a tile's rows. With x = a mu, the last four are those of log1p_parts. */
typedef struct {
    jet_store terms; /* those of log P(y) that are free of the mean, as a function of log a */
    row_line mu, log, inverse, share, gap;
} count_stages;

#define stage_counts ISA(stage_counts)
/* k is the count predictor. Unless `with_counts`, every y is taken to be 0. */
void stage_counts(const family_rows *, int k, bool with_counts, count_stages *);

INLINE count_logs poisson_logs(vec y, vec eta, vec mu, vec terms) {
    vec none = {0};
    return (count_logs){{(y * eta + terms) - mu, {y - mu, none}, {mu, none, none}},
                        {-mu, {-mu, none}, {mu, none, none}}};
}

/* As a function of eta and log a. */
INLINE count_logs negative_binomial_logs(count_stages *s, int r, vec y, vec eta) {
    vec mu = load(s->mu + r);
    jet rising = get_jet(LINES_OF(s->terms), r);
    log1p_parts p = {load(s->log + r), load(s->inverse + r), load(s->share + r), load(s->gap + r)};
    vec damped = mu * p.inverse, gap = mu * p.gap, spread = y * p.share * p.inverse;
    count_jet zero = {-gap - damped,
                      {-damped, gap},
                      {damped * p.inverse, -damped * p.share, gap - damped * p.share}};
    return (count_logs){{rising.value + y * (eta - p.log) + zero.value,
                         {(y - mu) * p.inverse, (rising.slope - y * p.share) + gap},
                         {zero.curvature[0] + spread, zero.curvature[1] + spread,
                          zero.curvature[2] + spread + rising.curvature}},
                        zero};
}

/* From a function of (eta, log a) to one of (eta, s), where log a = s - eta. */
INLINE count_jet tie_to_mean(count_jet j) {
    return (count_jet){j.value,
                       {j.slope[0] - j.slope[1], j.slope[1]},
                       {j.curvature[0] - 2 * j.curvature[1] + j.curvature[2],
                        j.curvature[1] - j.curvature[2], j.curvature[2]}};
}

/* Below this, mu is lost beside 1 and every log-probability is linear in eta. Working at the
   bound and extending the line avoids 0 / 0 and is exact to the last bit. */
#define LINEAR_BELOW (-300.0)

INLINE count_jet extend(count_jet j, vec eta) {
    j.value += only_if(eta < LINEAR_BELOW, j.slope[0] * (eta - LINEAR_BELOW));
    return j;
}

INLINE vec bounded_eta(const family_rows *rows, int k, int r) {
    return at_least(load(LINE(rows->eta, k) + r), splat(LINEAR_BELOW));
}

/* At that bounded predictor; callers `extend` what they make of it. */
INLINE count_logs bounded_logs(const family_rows *rows, count_stages *s, int k, int r, vec y) {
    qt_count kind = rows->family.count;
    vec eta = bounded_eta(rows, k, r);
    if (kind == QT_POISSON)
        return poisson_logs(y, eta, load(s->mu + r), load(s->terms.value + r));
    count_logs logs = negative_binomial_logs(s, r, y, eta);
    return kind == QT_NB1 ? (count_logs){tie_to_mean(logs.observed), tie_to_mean(logs.zero)} : logs;
}

/* log P(y). */
INLINE count_jet log_count(const family_rows *rows, count_stages *s, int k, int r, vec y) {
    return extend(bounded_logs(rows, s, k, r, y).observed, load(LINE(rows->eta, k) + r));
}

/* j - log(1 - P(0)). */
INLINE count_jet given_positive(count_jet j, count_jet zero) {
    complement c = complement_of(zero.value);
    j.value -= c.log;
    UNROLL for (int k = 0; k < 2; k++) {
        j.slope[k] += c.odds * zero.slope[k];
        UNROLL for (int l = 0; l <= k; l++) {
            j.curvature[PAIR(k, l)] += c.odds * zero.curvature[PAIR(k, l)] -
                                       (c.odds * zero.slope[k]) * ((1 + c.odds) * zero.slope[l]);
        }
    }
    return j;
}

/* log P(y | y > 0). */
INLINE count_jet log_truncated(const family_rows *rows, count_stages *s, int k, int r, vec y) {
    count_logs logs = bounded_logs(rows, s, k, r, y);
    return extend(given_positive(logs.observed, logs.zero), load(LINE(rows->eta, k) + r));
}

/* log E[y]. */
INLINE count_jet log_count_mean(vec eta) {
    return (count_jet){.value = eta, .slope = {splat(1)}};
}

/* log E[y | y > 0]. */
INLINE count_jet log_truncated_mean(const family_rows *rows, count_stages *s, int k, int r) {
    return given_positive(log_count_mean(bounded_eta(rows, k, r)),
                          bounded_logs(rows, s, k, r, splat(0)).zero);
}

/* Store the value, and the derivatives by the count predictors, which start at number `first`. */
INLINE void store_counts(family_rows *rows, int first, int r, count_jet j) {
    store(rows->value + r, j.value);
    UNROLL for (int k = 0; k < 2; k++) {
        if (first + k == rows->n_predictors)
            break;
        store(LINE(rows->slope, first + k) + r, j.slope[k]);
        UNROLL for (int l = 0; l <= k; l++) {
            store(LINE(rows->curvature, PAIR(first + k, first + l)) + r, j.curvature[PAIR(k, l)]);
        }
    }
}

/* Store the sum of a function of the zero part, predictor 0, and one of the count part. */
INLINE void store_parts(family_rows *rows, int r, jet zero, count_jet count) {
    store_jet(rows, r, zero);
    count.value += zero.value;
    store_counts(rows, 1, r, count);
    for (int k = 1; k < rows->n_predictors; k++)
        store(LINE(rows->curvature, PAIR(k, 0)) + r, splat(0));
}

INLINE count_jet only_where(vmask condition, count_jet j) {
    j.value = only_if(condition, j.value);
    UNROLL for (int i = 0; i < 2; i++) j.slope[i] = only_if(condition, j.slope[i]);
    UNROLL for (int i = 0; i < 3; i++) j.curvature[i] = only_if(condition, j.curvature[i]);
    return j;
}
