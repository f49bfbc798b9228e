/* y successes in m trials, each with probability p = F(eta):

       log L = log C(m, y) + y log p + (m - y) log(1 - p).

   Without trials, m is 1, y may be a fraction, and there is no binomial coefficient. */
#include "../math/gamma.h"
#include "links.h"

/* A side that never happened adds nothing, even where its log-probability is -infinity. */
INLINE vec times(vec count, vec term) {
    return only_if(count != 0, count * term);
}

INLINE jet both_sides(qt_link link, vec eta, vec y, vec m, bool expected) {
    jet yes = log_success(link, eta), no = log_failure(link, eta);
    vec observed = times(y, yes.curvature) + times(m - y, no.curvature);
    return (jet){times(y, yes.value) + times(m - y, no.value),
                 times(y, yes.slope) + times(m - y, no.slope),
                 expected ? -m * times(yes.slope, no.slope) : observed};
}

static bool has_fractions(const double *y, int count) {
    vbits found = {0};
    FOR_EACH_VECTOR (r, count)
        found |= (vbits)(load(y + r) != 0) & (vbits)(load(y + r) != 1);
    return any((vmask)found);
}

INLINE void loglike_with(family_rows *rows, qt_link link) {
    const family_rows in = *rows;
    bool expected = in.expected && link != QT_LOGIT;
    if (!in.trials && !expected && !has_fractions(in.y, in.count)) {
        log_chances(rows, in.y, in.sum_only, LINES_OF(in));
        return;
    }
    FOR_EACH_VECTOR (r, in.count) {
        vec y = load(in.y + r), m = in.trials ? load(in.trials + r) : splat(1);
        jet j = both_sides(link, load(in.eta + r), y, m, expected);
        if (in.trials)
            j.value += log_factorial(m) - log_factorial(y) - log_factorial(m - y);
        store_jet(rows, r, j);
    }
}

static void loglike(family_rows *rows) {
    switch (rows->family.link) {
    case QT_LOGIT:
        loglike_with(rows, QT_LOGIT);
        break;
    case QT_PROBIT:
        loglike_with(rows, QT_PROBIT);
        break;
    case QT_CLOGLOG:
        loglike_with(rows, QT_CLOGLOG);
    }
}

static void log_mean(family_rows *rows) {
    FOR_EACH_VECTOR (r, rows->count) {
        store_jet(rows, r, log_success(rows->family.link, load(rows->eta + r)));
    }
}

/* The logistic function needs no logarithm, which would be most of its cost. */
static void mean(family_rows *rows) {
    const family_rows in = *rows;
    if (in.family.link == QT_LOGIT)
        FOR_EACH_VECTOR (r, in.count) {
            vec eta = load(in.eta + r), e = vec_exp(-vec_abs(eta));
            vec larger = 1 / (1 + e), smaller = e * larger, density = smaller * larger;
            vec p = choose(eta < 0, smaller, larger), q = choose(eta < 0, larger, smaller);
            store_jet(rows, r, (jet){p, density, density * (p - q)});
        }
    else
        FOR_EACH_VECTOR (r, in.count) {
            jet j = log_success(in.family.link, load(in.eta + r));
            vec p = vec_exp(j.value);
            store_jet(rows, r,
                      (jet){p, times(p, j.slope), times(p, j.curvature - j.slope * j.slope)});
        }
}

const family ISA(binomial) = {"binomial",          1, 1, .loglike = loglike, .mean = mean,
                              .log_mean = log_mean};
