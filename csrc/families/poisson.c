/* Poisson counts with mean mu = exp(eta): log L = y eta - mu - log y!. */
#include "../math/gamma.h"
#include "links.h"

static void loglike(family_rows *rows) {
    FOR_EACH_VECTOR (r, rows->count) {
        vec y = load(rows->y + r), eta = load(rows->eta + r), mu = vec_exp(eta);
        store_jet(rows, r, (jet){(y * eta - log_factorial(y)) - mu, y - mu, mu});
    }
}

const family ISA(poisson) = {"poisson", 1, 1, .loglike = loglike, .log_mean = first_predictor};
