#pragma once

#include "quantal.h"

typedef enum {
    QT_GOOD_ENOUGH,
    QT_OUT_OF_STEPS,
    QT_STALLED,
    QT_NOT_FINITE,
    QT_JOINED /* it was about to end where the first climb did */
} qt_ascent_end;

/* Each array has a line for each climb. */
typedef struct {
    int n_climbs, max_steps;
    /* A profile holds the last parameter, and takes the others' starts from the climb before. */
    bool is_profile;
    double unit;           /* the gain in log-likelihood that stands for a squared standard error */
    double good_enough;    /* the decrement at which a climb ends */
    double radius, growth; /* how far a step may move a predictor, and what a full one earns */
    double *params;        /* the start, and then the last point */
    double *totals;        /* those of its sweep, with a Hessian */
    double *tops;          /* one step beyond a point that is good enough; else that point */
    double *heights;       /* the log-likelihood that is expected there */
    double *slopes;        /* for a profile: the derivative there by the last parameter */
    qt_ascent_end *ends;
} qt_rough_ascents;

/* For dense designs. */
qt_status qt_ascend_roughly(const qt_problem *, const qt_control *, const qt_rough_ascents *);
