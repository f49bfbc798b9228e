#include "amounts.h"

void stage_deviance(const family_rows *rows, const double *log_mean, double power,
                    deviance_stages *s) {
    const double *y = rows->y, *log_phi = rows->n_predictors > 1 ? LINE(rows->eta, 1) : NULL;
    const double a = 2 - power, b = 1 - power, fixed = rows->family.log_alpha;
    s->power = power;
    FOR_EACH_IN_STAGE (r, rows) {
        vmask is_positive = load(y + r) > 0;
        vec log_mu = load(log_mean + r);
        vec log_y =
            choose(is_positive, vec_log(choose(is_positive, load(y + r), splat(1))), log_mu);
        store(s->log_y + r, log_y), store(s->gap + r, log_mu - log_y);
    }
    FOR_EACH_IN_STAGE (r, rows)
        store(s->fall + r, choose(load(y + r) > 0, vec_expm1(b * load(s->gap + r)), splat(-1)));
    FOR_EACH_VECTOR (r, rows->count)
        store(s->rise + r, a ? vec_expm1(a * load(s->gap + r)) : splat(0));
    FOR_EACH_IN_STAGE (r, rows)
        store(s->size + r,
              usual_exp(a * load(s->log_y + r) - (log_phi ? load(log_phi + r) : splat(fixed))));
}
