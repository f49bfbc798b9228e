#pragma once

#include "quantal.h"

typedef enum { QT_GOOD_ENOUGH, QT_OUT_OF_STEPS, QT_STALLED, QT_NOT_FINITE } qt_ascent_end;

typedef struct {
    int n_free, max_steps; /* any later parameters are held */
    double good_gain;      /* it ends when the score times the step is below this */
    double radius, growth; /* how far a step may move a predictor, and what a full one earns */
    double *params;        /* the start, and then the last point */
    double *totals;        /* those of its sweep, with a Hessian and ranges */
    double *step;          /* the next one from there */
    qt_ascent_end end;
} qt_rough_ascent;

/* For dense designs. */
qt_status qt_ascend_roughly(const qt_problem *, const qt_control *, qt_rough_ascent *);
