#include "links.h"

/* Both links are symmetric, so a failure at eta is a success at -eta. No y means all successes. */
INLINE vmask fails(const double *y, int r) {
    return y ? load(y + r) == 0 : (vmask){0};
}

INLINE void put_unfinished(jet_lines out, double *rests, int r, vmask fails, unfinished_jet u) {
    u.jet.slope = negated_where(fails, u.jet.slope);
    put_jet(out, r, u.jet);
    store(rests + r, u.rest);
}

INLINE void stage_logistic(const family_rows *rows, const double *eta, const double *y,
                           jet_lines out, double *rests) {
    stage_odds(rows, eta, rests);
    FOR_EACH_IN_STAGE (r, rows) {
        vec x = negated_where(fails(y, r), load(eta + r));
        put_unfinished(out, rests, r, fails(y, r), logistic_but_for_log(x, load(rests + r)));
    }
}

INLINE void stage_normal(const family_rows *rows, const double *eta, const double *y, jet_lines out,
                         double *rests) {
    FOR_EACH_IN_STAGE (r, rows)
        store(out.value + r, hazard_excess(distance_from_zero(load(eta + r))));
    FOR_EACH_IN_STAGE (r, rows)
        store(out.slope + r, normal_density(load(eta + r)));
    FOR_EACH_IN_STAGE (r, rows) {
        vec x = negated_where(fails(y, r), load(eta + r));
        put_unfinished(out, rests, r, fails(y, r),
                       normal_but_for_log(x, load(out.value + r), load(out.slope + r)));
    }
}

/* One logarithm for each lane's product of the terms 1 + rest; false if that is too large. The
   product is kept less 1, which preserves its digits when every rest is tiny. */
static bool add_one_log(const family_rows *rows, const double *rests, double sign, double *values) {
    vec excess[4] = {{0}};
    for (int r = 0; r < rows->count; r += 4 * LANES)
        UNROLL for (int i = 0; i < 4; i++) {
            vec rest = load(rests + r + i * LANES);
            excess[i] = excess[i] * (1 + rest) + rest;
        }
    UNROLL for (int i = 1; i < 4; i++) excess[0] = excess[0] * (1 + excess[i]) + excess[i];
    if (any(is_unusual(1 + excess[0])))
        return false;
    store(values, load(values) + sign * unchecked_log1p(excess[0]));
    return true;
}

void add_logs(const family_rows *rows, const double *rests, double sign, bool sum_only,
              double *values) {
    if (!sum_only || !add_one_log(rows, rests, sign, values))
        FOR_EACH_IN_STAGE (r, rows)
            store(values + r, load(values + r) + sign * unchecked_log1p(load(rests + r)));
}

INLINE void log_symmetric_chances(const family_rows *rows, const double *eta, const double *y,
                                  bool sum_only, jet_lines out) {
    row_line rests;
    if (rows->family.link == QT_LOGIT)
        stage_logistic(rows, eta, y, out, rests);
    else
        stage_normal(rows, eta, y, out, rests);
    add_logs(rows, rests, -1, sum_only, out.value);
}

static void log_gumbel_cdfs(const family_rows *rows, const double *x, double *rates,
                            jet_lines out) {
    FOR_EACH_IN_STAGE (r, rows)
        store(rates + r, usual_exp(load(x + r)));
    FOR_EACH_IN_STAGE (r, rows) {
        complement c = complement_of(-bounded_rate(load(rates + r)));
        store(out.value + r, c.log), store(out.slope + r, c.odds);
    }
    FOR_EACH_IN_STAGE (r, rows) {
        complement c = {load(out.value + r), load(out.slope + r)};
        put_jet(out, r, gumbel_from(load(x + r), load(rates + r), c));
    }
}

void log_successes(const family_rows *rows, const double *eta, jet_lines out) {
    row_line rates;
    if (rows->family.link == QT_CLOGLOG)
        log_gumbel_cdfs(rows, eta, rates, out);
    else
        log_symmetric_chances(rows, eta, NULL, false, out);
}

__attribute__((nonnull)) void log_chances(const family_rows *rows, const double *y, bool sum_only,
                                          jet_lines out) {
    if (rows->family.link != QT_CLOGLOG) {
        log_symmetric_chances(rows, rows->eta, y, sum_only, out);
        return;
    }
    row_line rates;
    log_gumbel_cdfs(rows, rows->eta, rates, out);
    FOR_EACH_VECTOR (r, rows->count)
        put_jet(out, r, gumbel_chance(get_jet(out, r), load(rates + r), load(y + r) != 0));
}
