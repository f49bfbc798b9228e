/* A gamma with mean mu = exp(eta) and shape 1 / phi. With the deviance d of amounts.h, at p = 2,

       log L = -d / (2 phi) - log y - log(2 pi phi) / 2 - stirling_error(1 / phi). */
#include "amounts.h"

static void loglike(family_rows *rows) {
    deviance_stages stages;
    stage_deviance(rows, rows->eta, 2, &stages);
    family_rows in = *rows;
    stirling_memo memo = NO_STIRLING_MEMO;
    FOR_EACH_VECTOR (r, in.count) {
        vec log_phi = load(LINE(in.eta, 1) + r);
        jet error = recall_stirling_error(&memo, -log_phi);
        jet rest = {-load(stages.log_y + r) - 0.5 * log_phi - LOG_SQRT_2PI - error.value,
                    error.slope - 0.5, -error.curvature};
        store_amount(&in, r, minus_half_deviance(&in, &stages, r), rest);
        /* The score averages 0, which gives the mean of the deviance. */
        if (in.expected)
            store(LINE(in.curvature, PAIR(1, 1)) + r, rest.curvature - rest.slope);
    }
}

const family ISA(gamma) = {"gamma", 2, 2, .loglike = loglike, .log_mean = first_predictor};
