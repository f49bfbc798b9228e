/* The deviance that the families of amounts share. With variance phi mu^p, and t = log(mu / y),

       d / 2 = y^(2 - p) (E(2 - p) - E(1 - p)),    where E(a) = (exp(a t) - 1) / a and E(0) = t,

   or mu^(2 - p) / (2 - p) at y = 0. Unlike the usual three powers, that keeps its digits near
   y = mu. Each log-likelihood is -d / (2 phi), plus a term that is free of the mean. */
#pragma once

#include "../math/stirling.h"
#include "links.h"

/* At y = 0, mu takes the place of y, and `fall` is -1. */
typedef struct {
    double power;
    row_line log_y, gap; /* the second is t */
    row_line size;       /* y^(2 - p) / phi */
    row_line rise, fall; /* exp(a t) - 1, for a = 2 - p and 1 - p */
} deviance_stages;

#define stage_deviance ISA(stage_deviance)
/* log phi is the second predictor; if there is none, the family's `log_alpha`. */
void stage_deviance(const family_rows *, const double *log_mean, double power, deviance_stages *);

/* -d / (2 phi), as a function of log mu. */
INLINE jet minus_half_deviance(const family_rows *rows, const deviance_stages *s, int r) {
    const double a = 2 - s->power, b = 1 - s->power;
    vec size = load(s->size + r), gap = load(s->gap + r);
    vec rise = load(s->rise + r), fall = load(s->fall + r);
    vec shape = (a ? rise * (1 / a) : gap) - (b ? fall * (1 / b) : gap);
    return (jet){-size * choose(load(rows->y + r) > 0, shape, splat(1 / a)), size * (fall - rise),
                 size * (rows->expected ? 1 + rise : a * (1 + rise) - b * (1 + fall))};
}

/* Store the sum of that and a function of log phi. */
INLINE void store_amount(family_rows *rows, int r, jet mean, jet rest) {
    store_jet(rows, r, (jet){mean.value + rest.value, mean.slope, mean.curvature});
    store(LINE(rows->slope, 1) + r, rest.slope - mean.value);
    store(LINE(rows->curvature, PAIR(1, 0)) + r, rows->expected ? splat(0) : mean.slope);
    store(LINE(rows->curvature, PAIR(1, 1)) + r, rest.curvature - mean.value);
}
