#include "family.h"

extern const family ISA(binomial), ISA(gaussian), ISA(poisson);

static const family *const FAMILIES[] = {&ISA(binomial), &ISA(gaussian), &ISA(poisson)};

const family *find_family(const qt_problem *problem) {
    for (int i = 0; i < LENGTH(FAMILIES); i++) {
        const family *f = FAMILIES[i];
        if (strcmp(f->name, problem->family.name) == 0 &&
            problem->n_predictors >= f->min_predictors &&
            problem->n_predictors <= f->max_predictors)
            return f;
    }
    return NULL;
}

void first_predictor(family_rows *rows) {
    int n = rows->n_predictors;
    FOR_EACH_VECTOR (r, rows->count) {
        store(rows->value + r, load(rows->eta + r));
        for (int k = 0; k < n; k++)
            store(LINE(rows->slope, k) + r, splat(k == 0));
        for (int pair = 0; pair < PAIR(n, 0); pair++)
            store(LINE(rows->curvature, pair) + r, splat(0));
    }
}
