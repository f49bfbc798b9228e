/* A tile: up to TILE_ROWS rows of a problem, converted to doubles and laid out column by column in
   one thread's cache. */
#pragma once

#include "../devices.h"
#include "../families/family.h"
#include "../memory.h"

/* A design's sparse entries. Layer i holds entry number i of each row that has so many, so that
   loops run along the rows however few entries each has. A categorical term fills one layer. */
typedef struct {
    int capacity, depth; /* layers allocated, and in use */
    int counts[TILE_ROWS];
    uint64_t uniform; /* a bit for each of the first layers: all of a full tile is in one column */
    int *sizes;       /* how many rows each layer has */
    uint8_t *rows;    /* a line per layer: which rows those are */
    int *columns;     /* a line per layer, by row */
    double *values;
} sparse_layers;

typedef struct {
    const qt_problem *problem;
    const family *family; /* NULL in a pass that needs no likelihood */
    int64_t first;        /* the problem's number for the tile's first row */
    int height;           /* the most rows that it takes */
    int n_rows;           /* rows.count, before it was rounded up */
    family_rows rows;

    int n_columns;
    int *first_column; /* of each design, in x */
    double *x;         /* a line per column: all designs, side by side */
    /* Where each column's rows are: its line of x or, in a pass that reads in place, the caller's
     * own. */
    const double **columns;
    bool reads_in_place;
    double *by_row; /* x transposed, after transpose_tile */
    int row_stride;
    sparse_layers *sparse; /* for each design */
    double *margins;       /* lines for the factors of a product of splines */
    struct {
        int first, width; /* columns that are not in x; there are none until find_run */
        const double *rows[TILE_ROWS];
    } run;
    bool is_narrow; /* by_row holds floats, for a matrix in single precision */
    count_memo memo;

    double *y, *trials, *eta, *spread;
    int *starts;    /* TILE_ROWS for each predictor: where the row's coefficients start, or -1 */
    int *levels;    /* TILE_ROWS for each absorbed factor */
    bool weighted;  /* false if every row has weight 1 */
    double *weight; /* frequency weight times sampling weight */
    double *prob_weight;
    double *panel; /* GRAM_ROWS lines, for the products */
    double *spare; /* as many lines as the pass asked for */

    upcoming next;
    bool fills_diagonals; /* whether the pass will call fill_implied_diagonals */
} tile;

#define open_tile ISA(open_tile)
#define transpose_tile ISA(transpose_tile)
#define weigh ISA(weigh)
#define track_ranges ISA(track_ranges)

/* Its memory is the pool's. False if that ran out. */
bool open_tile(tile *, const qt_problem *, const family *, int64_t n_spare_lines, qt_pool *);

/* Fill by_row. */
void transpose_tile(tile *);

/* `values` times the row weights: either `values` itself or `spare`. */
const double *weigh(const tile *, const double *values, double *spare);

/* Raise `maxima` to cover each column, and then each negated column. */
void track_ranges(const tile *, double *maxima);

static inline int first_column_of(const tile *t, int k) {
    const qt_predictor *p = &t->problem->predictors[k];
    return t->first_column[p->design] + p->first;
}

/* Only for a pass that does not read in place. */
static inline const double *columns_of(const tile *t, int k) {
    return LINE(t->x, first_column_of(t, k));
}

static inline const double *const *column_list(const tile *t, int k) {
    return t->columns + first_column_of(t, k);
}

/* Where the coefficients that row r uses in predictor k start among the parameters, or -1. */
static inline int64_t start_in_row(const tile *t, int k, int r) {
    const qt_predictor *p = &t->problem->predictors[k];
    return p->n_sets ? t->starts[k * TILE_ROWS + r] : p->start;
}
