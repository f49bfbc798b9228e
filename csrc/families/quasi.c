/* An amount of which only the mean and the variance phi mu^p are known, with the deviance d of
   amounts.h. The mean is exp(eta), or else eta^(1 / link_power).

       log L = -d / (2 phi) - log(phi) / 2

   That is the extended quasi-likelihood, less a term in y. With one predictor, phi is known, and
   the second term is left out. */
#include "amounts.h"

INLINE jet log_mean_of(double link_power, vec eta) {
    vec slope = 1 / (link_power * eta);
    return (jet){vec_log(eta) * (1 / link_power), slope, slope / eta};
}

static void loglike(family_rows *rows) {
    family_rows in = *rows;
    const double link_power = in.family.link_power;
    row_line log_means = {0};
    if (link_power)
        FOR_EACH_VECTOR (r, in.count)
            store(log_means + r, log_mean_of(link_power, load(in.eta + r)).value);
    deviance_stages stages;
    stage_deviance(rows, link_power ? log_means : in.eta, in.family.power, &stages);
    FOR_EACH_VECTOR (r, in.count) {
        jet j = minus_half_deviance(&in, &stages, r);
        if (link_power) {
            jet link = log_mean_of(link_power, load(in.eta + r));
            j.curvature *= link.slope * link.slope;
            j.curvature += in.expected ? splat(0) : j.slope * link.curvature;
            j.slope *= link.slope;
        }
        if (in.n_predictors == 1) {
            store_jet(&in, r, j);
            continue;
        }
        store_amount(&in, r, j, (jet){-0.5 * load(LINE(in.eta, 1) + r), splat(-0.5), splat(0)});
        if (in.expected)
            store(LINE(in.curvature, PAIR(1, 1)) + r, splat(0.5));
    }
}

static void log_mean(family_rows *rows) {
    first_predictor(rows);
    if (rows->family.link_power)
        FOR_EACH_VECTOR (r, rows->count)
            store_jet(rows, r, log_mean_of(rows->family.link_power, load(rows->eta + r)));
}

const family ISA(quasi) = {"quasi", 1, 2, .loglike = loglike, .log_mean = log_mean};
