#include "family.h"

#define EACH_FAMILY(apply)                                                                         \
    apply(binomial) apply(count) apply(beta) apply(beta_binomial) apply(firth) apply(gamma)        \
        apply(gaussian) apply(hurdle) apply(inflated) apply(multinomial) apply(ordered)            \
            apply(quasi) apply(sequential) apply(truncated) apply(tweedie)
#define DECLARE(name) extern const family ISA(name);
#define ADDRESS(name) &ISA(name),

EACH_FAMILY(DECLARE)
static const family *const FAMILIES[] = {EACH_FAMILY(ADDRESS)};

const family *find_family(const qt_problem *problem) {
    qt_count count = problem->family.count;
    int n = problem->n_predictors - (count == QT_NB2 || count == QT_NB1);
    for (int i = 0; i < LENGTH(FAMILIES); i++) {
        const family *f = FAMILIES[i];
        if (strcmp(f->name, problem->family.name) == 0 && n >= f->min_predictors &&
            n <= f->max_predictors && (f->pair || problem->n_predictors <= 3))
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
