/* One fit's rows, as doubles in a thread's own memory, and the problem that reads them there. */
#pragma once

#include "../families/names.h"
#include "../memory.h"
#include "../solver/solver.h"
#include "many.h"

/* The lines of a sample that come after those of its columns. */
enum { Y, OFFSET, TRIALS, FREQ_WEIGHTS, PROB_WEIGHTS, SPARE, N_VECTORS };

/* A candidate's carriers are few if the rows are so many times more. */
#define FEW_CARRIERS 3

typedef struct {
    const qt_many *job;
    outcome_kind kind;
    bool has_alpha, has_vector[N_VECTORS];
    int width;           /* of the design, with any candidate */
    int64_t n, capacity; /* the rows in use; they come first */
    double *lines;
    int64_t *rows;
    bool holds_shared_rows; /* all of them, in order, so that the next fit need not read them */
    /* The own columns of some fits, one after another, in their own type. */
    struct {
        char *cells;
        int64_t first, end;
    } staged;

    double nobs, unit;
    /* A column that lies to one side of 0 is stored less its centre, if the first is constant. */
    double *centres, *highs, *lows;
    double y_high, y_low, largest;
    bool is_fractional;
    bool is_sound; /* its values are finite, and the outcome's are in the family's range */

    int n_kept, *kept;  /* the columns that are not aliased */
    bool *is_undecided; /* for each column: whether the rows leave its coefficient open */
    double *null_space; /* a line for each aliased column: how the kept ones make it */

    qt_problem problem;
    qt_design designs[2];
    qt_predictor predictors[2];
    qt_column *columns, ones;
    double *ranges; /* of the problem's columns, as a sweep gives them */

    qt_workspace *workspace;
    qt_control control;
    qt_solution fit;
    double *start, *held_start, *direction, *totals, *lower, *whitening, *inverse;
    bool *is_held;
    /* In a scan, the totals at the shared start: of all the rows, and of all but the carriers. */
    double *null_totals, *others;
    bool has_null_totals;
    qt_status failure;
    qt_pool memory, sweeps;
} sample;

static inline double *column_of(const sample *s, int j) {
    return s->lines + j * s->capacity;
}

static inline double *vector_of(const sample *s, int which) {
    return column_of(s, s->width + which);
}

static inline double weight_of(const sample *s, int64_t i) {
    return (s->has_vector[FREQ_WEIGHTS] ? vector_of(s, FREQ_WEIGHTS)[i] : 1) *
           (s->has_vector[PROB_WEIGHTS] ? vector_of(s, PROB_WEIGHTS)[i] : 1);
}

/* False if there is no memory. It must be closed all the same. */
bool qt_open_sample(sample *, const qt_many *);
void qt_close_sample(sample *);

/* How many fits' own columns are best read together. */
int qt_strip_width(const qt_many *);

/* These fits are to come, in turn. */
void qt_stage_columns(sample *, int64_t first, int64_t end);

/* Read the complete rows of one fit, and keep all its columns. */
void qt_read_sample(sample *, int64_t fit);

/* Point the problem at the kept columns and the rows in use. */
void qt_pose(sample *, qt_family);
void qt_pose_rows(sample *, qt_family, int64_t first, int64_t count);

/* Sweep that problem into `totals`. */
bool qt_sweep_sample(sample *, const double *params, qt_matrix);

/* Put X b, for all the columns, in the spare line of so many rows. */
const double *qt_combine(const sample *, const double *b, int64_t n_rows);

void qt_swap_rows(sample *, int64_t i, int64_t j);
