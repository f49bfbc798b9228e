/* The vector functions, applied to arrays. */
#include "../math/gamma.h"
#include "pass.h"

static vec exponential(vec x) {
    return vec_exp(x);
}
static vec logarithm(vec x) {
    return vec_log(x);
}
static vec log_one_plus(vec x) {
    return vec_log1p(x);
}
static vec log_one_plus_exp(vec x) {
    return log1pexp(x);
}
static vec log_one_minus_exp(vec x) {
    return complement_of(x).log;
}
static vec log_phi(vec x) {
    return log_normal_cdf(x).value;
}
static vec log_phi_slope(vec x) {
    return log_normal_cdf(x).slope;
}
static vec log_phi_curvature(vec x) {
    return log_normal_cdf(x).curvature;
}
static vec log_gamma_of_next(vec x) {
    return log_factorial(x);
}

static const struct {
    const char *name;
    vec (*function)(vec);
} FUNCTIONS[] = {
    {"exp", exponential},
    {"log", logarithm},
    {"log1p", log_one_plus},
    {"log1pexp", log_one_plus_exp},
    {"log1mexp", log_one_minus_exp},
    {"log_ndtr", log_phi},
    {"log_ndtr_slope", log_phi_slope},
    {"log_ndtr_curvature", log_phi_curvature},
    {"log_factorial", log_gamma_of_next},
};

bool ISA(apply)(const char *name, const double *x, int64_t count, double *out) {
    for (int f = 0; f < LENGTH(FUNCTIONS); f++) {
        if (strcmp(name, FUNCTIONS[f].name) != 0)
            continue;
        int64_t i = 0;
        for (; i + LANES <= count; i += LANES)
            store(out + i, FUNCTIONS[f].function(load(x + i)));
        for (; i < count; i++)
            out[i] = FUNCTIONS[f].function(splat(x[i]))[0];
        return true;
    }
    return false;
}
