#pragma once

#include <math.h>

#include "quantal.h"

/* A bound on how far a step moves any row's predictors, given the ranges of the columns. */
static inline double qt_movement(const qt_problem *problem, const double *ranges,
                                 const double *step) {
    int n_columns = total_width(problem);
    double largest = 0;
    for (int k = 0; k < problem->n_predictors; k++) {
        const qt_predictor *p = &problem->predictors[k];
        const double *high = ranges + columns_before(problem, p->design) + p->first;
        for (int set = 0; set == 0 || set < p->n_sets; set++) {
            const double *part = step + p->start + set * p->width;
            double middle = 0, spread = 0;
            for (int c = 0; c < p->width; c++) {
                middle += (high[c] - high[n_columns + c]) / 2 * part[c];
                spread += (high[c] + high[n_columns + c]) / 2 * fabs(part[c]);
            }
            double reach = fabs(middle) + spread;
            largest = reach > largest || isnan(reach) ? reach : largest;
        }
    }
    return largest;
}
