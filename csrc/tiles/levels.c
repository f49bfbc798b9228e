#include "levels.h"

#include "load.h"

/* A table for fewer levels than this stays in cache by itself. */
#define MANY_LEVELS 4096

void prefetch_levels(const tile *t, const double *table, int stride) {
    const qt_absorbed *absorbed = &t->problem->absorbed;
    for (int f = 0; f < absorbed->n_factors && table; f++)
        for (int r = 0; r < t->n_rows && absorbed->factors[f].n_levels > MANY_LEVELS; r++)
            prefetch((const char *)(table + (int64_t)t->levels[f * TILE_ROWS + r] * stride));
}

void read_levels(tile *t) {
    const qt_absorbed *absorbed = &t->problem->absorbed;
    for (int f = 0, first = 0; f < absorbed->n_factors; first += absorbed->factors[f++].n_levels) {
        const int count = t->rows.count, last = absorbed->factors[f].n_levels - 1;
        double *codes = t->panel;
        int *levels = t->levels + f * TILE_ROWS;
        read_vector(t, &absorbed->factors[f].codes, 0, codes);
        /* No code is taken on trust. */
        FOR_EACH_VECTOR (r, count) {
            vec code = load(codes + r);
            store(codes + r, only_if((code >= 0) & (code <= (double)last), code));
        }
        for (int r = 0; r < count; r++)
            levels[r] = first + (int)codes[r];
    }
    prefetch_levels(t, absorbed->centres, absorbed->stride);
    prefetch_levels(t, absorbed->effects, 1);
}

void subtract_centres(tile *t) {
    const qt_absorbed absorbed = t->problem->absorbed;
    const int width = t->problem->designs[0].width, count = t->rows.count;
    double *x = t->x;
    for (int f = 0; f < absorbed.n_factors && absorbed.centres; f++)
        FOR_EACH_VECTOR (r, count) {
            const int *levels = t->levels + f * TILE_ROWS + r;
            const char *lines[LANES];
            UNROLL for (int i = 0; i < LANES; i++) lines[i] =
                (const char *)(absorbed.centres + (int64_t)levels[i] * absorbed.stride);
            for (int c = 0; c < width; c += 4) {
                vec centres[4];
                load_transposed(lines, 8 * c, centres);
                UNROLL for (int j = 0; j < 4; j++) if (c + j < width)
                    store(LINE(x, c + j) + r, load(LINE(x, c + j) + r) - centres[j]);
            }
        }
}

void add_effects(const tile *t, double *restrict eta) {
    const qt_absorbed absorbed = t->problem->absorbed;
    for (int f = 0; f < absorbed.n_factors && absorbed.effects; f++)
        for (int r = 0; r < t->rows.count; r++)
            eta[r] += absorbed.effects[t->levels[f * TILE_ROWS + r]];
}

static void set_line(tile *t, int at, const double *values) {
    double *line = LINE(t->spare, at);
    if ((values = values ? weigh(t, values, line) : NULL) != line)
        FOR_EACH_VECTOR (r, t->rows.count)
            store(line + r, values ? load(values + r) : splat(0));
}

/* What each row adds to the line of each of its levels, in the spare lines; gives its curvature. */
static const double *set_contributions(tile *t) {
    const int width = t->problem->designs[0].width, n = width + t->rows.n_predictors - 1;
    for (int k = 0; k < t->rows.n_predictors; k++)
        set_line(t, k ? width + k - 1 : n + 1, curvature_of(t->family, &t->rows, k, 0, t->panel));
    set_line(t, n, t->rows.slope);
    for (int at = n + 2; at < t->problem->absorbed.stride; at++)
        set_line(t, at, NULL);
    const double *curvature = LINE(t->spare, n + 1);
    for (int c = 0; c < width; c++)
        FOR_EACH_VECTOR (r, t->rows.count)
            store(LINE(t->spare, c) + r, load(curvature + r) * load(LINE(t->x, c) + r));
    return curvature;
}

void add_level_totals(tile *t, const qt_sweep_options *options, double *totals) {
    const int stride = t->problem->absorbed.stride, n_factors = t->problem->absorbed.n_factors;
    const double *curvature = set_contributions(t);
    for (int r = 0; r < t->n_rows && options->curvatures; r++) {
        int32_t place = options->places[t->first + r];
        if (place >= 0 && place < t->problem->n_rows)
            options->curvatures[place] = curvature[r];
    }
    const int *levels = t->levels, count = t->rows.count;
    for (int c = 0; c < stride; c += LANES) {
        const char *lines[LANES];
        UNROLL for (int i = 0; i < LANES; i++) lines[i] = (const char *)LINE(t->spare, c + i);
        for (int r = 0; r < count; r += 4) {
            vec rows[4];
            load_transposed(lines, 8 * r, rows);
            for (int f = 0; f < n_factors; f++)
                UNROLL for (int j = 0; j < 4; j++) {
                    double *line = totals + (int64_t)levels[f * TILE_ROWS + r + j] * stride + c;
                    store(line, load(line) + rows[j]);
                }
        }
    }
}
