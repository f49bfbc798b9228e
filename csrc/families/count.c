/* Poisson and negative binomial counts: log L = log P(y), as counts.h gives it. For Poisson that is
   y eta - exp(eta) - log y!, and y need not be whole. */
#include "counts.h"

static void loglike(family_rows *rows) {
    if (rows->family.count == QT_POISSON) {
        FOR_EACH_IN_STAGE (r, rows)
            store(rows->curvature + r, usual_exp(load(rows->eta + r)));
        FOR_EACH_IN_STAGE (r, rows) {
            vec y = load(rows->y + r), mu = load(rows->curvature + r);
            count_jet j = poisson_logs(y, load(rows->eta + r), mu, -log_factorial(y)).observed;
            store_jet(rows, r, (jet){j.value, j.slope[0], j.curvature[0]});
        }
        return;
    }
    count_stages stages;
    stage_counts(rows, 0, true, &stages);
    family_rows in = *rows;
    FOR_EACH_VECTOR (r, in.count)
        store_counts(&in, 0, r, log_count(&in, &stages, 0, r, load(in.y + r)));
    if (rows->expected && rows->family.count == QT_GEOMETRIC) {
        vec a = vec_exp(splat(rows->family.log_alpha));
        FOR_EACH_VECTOR (r, rows->count) {
            vec mu = vec_exp(load(rows->eta + r));
            store(rows->curvature + r, mu / (1 + a * mu));
        }
    }
}

const family ISA(count) = {"count", 1, 1, .loglike = loglike, .log_mean = first_predictor};
