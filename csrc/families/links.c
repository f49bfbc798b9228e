#include "links.h"

static void log_logistic_cdfs(const double *x, int count, jet_lines out) {
    FOR_EACH_VECTOR (r, count)
        store(out.slope + r, vec_exp(-vec_abs(load(x + r))));
    FOR_EACH_VECTOR (r, count) {
        vec e = load(out.slope + r);
        jet j = logistic_but_for_log(load(x + r), e);
        j.value -= unchecked_log1p(e);
        put_jet(out, r, j);
    }
}

static void log_normal_cdfs(const double *x, int count, jet_lines out) {
    FOR_EACH_VECTOR (r, count)
        store(out.value + r, hazard_excess(distance_from_zero(load(x + r))));
    FOR_EACH_VECTOR (r, count)
        store(out.slope + r, normal_density(load(x + r)));
    FOR_EACH_VECTOR (r, count)
        put_jet(out, r, normal_but_for_log(load(x + r), load(out.value + r), load(out.slope + r)));
    FOR_EACH_VECTOR (r, count)
        store(out.value + r, normal_logarithm(load(x + r), load(out.value + r)));
}

static void log_gumbel_cdfs(const double *x, int count, double *rates, jet_lines out) {
    FOR_EACH_VECTOR (r, count)
        store(rates + r, vec_exp(load(x + r)));
    FOR_EACH_VECTOR (r, count) {
        complement c = complement_of(-bounded_rate(load(rates + r)));
        store(out.value + r, c.log), store(out.slope + r, c.odds);
    }
    FOR_EACH_VECTOR (r, count) {
        complement c = {load(out.value + r), load(out.slope + r)};
        put_jet(out, r, gumbel_from(load(x + r), load(rates + r), c));
    }
}

void log_successes(qt_link link, const double *eta, int count, jet_lines out) {
    row_line rates;
    if (link == QT_LOGIT)
        log_logistic_cdfs(eta, count, out);
    else if (link == QT_PROBIT)
        log_normal_cdfs(eta, count, out);
    else
        log_gumbel_cdfs(eta, count, rates, out);
}

void log_chances(qt_link link, const double *eta, const double *y, int count, jet_lines out) {
    if (link == QT_CLOGLOG) {
        row_line rates;
        log_gumbel_cdfs(eta, count, rates, out);
        FOR_EACH_VECTOR (r, count)
            put_jet(out, r, gumbel_chance(get_jet(out, r), load(rates + r), load(y + r) != 0));
        return;
    }
    /* Without this, GCC fears that the line is passed on unset. */
    if (count < 1)
        return;
    row_line signed_eta;
    FOR_EACH_VECTOR (r, count)
        store(signed_eta + r, negated_where(load(y + r) == 0, load(eta + r)));
    log_successes(link, signed_eta, count, out);
    FOR_EACH_VECTOR (r, count)
        store(out.slope + r, negated_where(load(y + r) == 0, load(out.slope + r)));
}
