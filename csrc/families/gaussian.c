/* Least squares: log L = -(y - eta)^2 / 2. The variance is estimated afterwards. */
#include "links.h"

static void loglike(family_rows *rows) {
    FOR_EACH_VECTOR (r, rows->count) {
        vec residual = load(rows->y + r) - load(rows->eta + r);
        store_jet(rows, r, (jet){-0.5 * residual * residual, residual, splat(1)});
    }
}

const family ISA(gaussian) = {"gaussian", 1, 1, .loglike = loglike, .mean = first_predictor};
