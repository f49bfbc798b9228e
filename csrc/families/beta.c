/* A beta with mean mu and precision k, whose shapes are k mu and k (1 - mu). With e for Stirling's
   error, and the divergence D = mu log(mu / y) + (1 - mu) log((1 - mu) / (1 - y)),

       log L = -k D + log(k mu (1 - mu) / (2 pi)) / 2 - log(y (1 - y))
               + e(k) - e(k mu) - e(k (1 - mu)). */
#include "../math/stirling.h"
#include "shares.h"

/* -e(z), as a function of -log z. */
INLINE jet mirrored(jet error) {
    return (jet){-error.value, error.slope, -error.curvature};
}

static void loglike(family_rows *rows) {
    stirling_memo memo = NO_STIRLING_MEMO;
    FOR_EACH_IN_STAGE (r, rows) {
        const vec y = load(rows->y + r), eta = load(rows->eta + r),
                  s = load(LINE(rows->eta, 1) + r);
        const vec log_y = vec_log(y), log_other = vec_log1p(-y), precision = vec_exp(-s);
        const share p = share_at(eta);
        const vec variance = p.mu * p.rest, weight = precision * variance, skew = p.rest - p.mu;
        const vec loss =
            precision * (p.mu * (p.log_mu - log_y) + p.rest * (p.log_rest - log_other));
        const vec pull = weight * (eta - (log_y - log_other));
        const share_jet j = {0.5 * (p.log_mu + p.log_rest - s) - LOG_SQRT_2PI - log_y - log_other -
                                 loss,
                             {0.5 * skew - pull, loss - 0.5},
                             {variance + weight + skew * pull, -pull, loss}};
        jet all = recall_stirling_error(&memo, -s);
        all.slope = -all.slope;
        store_shares(rows, r, p, j, mirrored(stirling_error(p.log_mu - s)),
                     mirrored(stirling_error(p.log_rest - s)), all);
    }
}

const family ISA(beta) = {"beta", 2, 2, .loglike = loglike, .log_mean = log_mean_share};
