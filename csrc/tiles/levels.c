#include "levels.h"

#include "vectors.h"

/* Only the first factor's tables are likely to be out of cache. A burst of requests would be
   dropped, so each loop asks for its entries this many rows ahead. */
#define AHEAD 24

INLINE void ask_for(const tile *t, const double *table, int stride, int first, int end) {
    for (int r = first; r < end && r < t->rows.count; r++)
        __builtin_prefetch(table + (int64_t)t->levels[r] * stride);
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
    if (absorbed->demeaning)
        ask_for(t, absorbed->demeaning, absorbed->stride, 0, AHEAD);
}

void demean_columns(tile *t) {
    const qt_absorbed absorbed = t->problem->absorbed;
    const int width = t->problem->designs[0].width, count = t->rows.count;
    double *x = t->x;
    for (int f = 0; f < absorbed.n_factors && absorbed.demeaning; f++)
        FOR_EACH_VECTOR (r, count) {
            const int *levels = t->levels + f * TILE_ROWS + r;
            const char *lines[LANES];
            if (f == 0)
                ask_for(t, absorbed.demeaning, absorbed.stride, r + AHEAD, r + AHEAD + LANES);
            UNROLL for (int i = 0; i < LANES; i++) lines[i] =
                (const char *)(absorbed.demeaning + (int64_t)levels[i] * absorbed.stride);
            for (int c = 0; c < width; c += 4) {
                vec demeaning[4];
                load_transposed(lines, 8 * c, demeaning);
                UNROLL for (int j = 0; j < 4; j++) if (c + j < width)
                    store(LINE(x, c + j) + r, load(LINE(x, c + j) + r) - demeaning[j]);
            }
        }
}

void add_effects(const tile *t, double *restrict eta) {
    const qt_absorbed absorbed = t->problem->absorbed;
    for (int f = 0; f < absorbed.n_factors && absorbed.effects; f++)
        for (int r = 0; r < t->rows.count; r++)
            eta[r] +=
                absorbed.effects[(int64_t)t->levels[f * TILE_ROWS + r] * absorbed.effect_stride];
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

INLINE void add_to_lines(const tile *t, int stride, int n_factors, double *totals) {
    const int *levels = t->levels, count = t->rows.count;
    for (int r = 0; r < count; r += 4) {
        ask_for(t, totals, stride, r + AHEAD, r + AHEAD + 4);
        for (int c = 0; c < stride; c += LANES) {
            const char *lines[LANES];
            UNROLL for (int i = 0; i < LANES; i++) lines[i] = (const char *)LINE(t->spare, c + i);
            vec rows[4];
            load_transposed(lines, 8 * r, rows);
            for (int f = 0; f < n_factors; f++) {
                double *targets[4];
                UNROLL for (int j = 0; j < 4; j++) targets[j] =
                    totals + (int64_t)levels[f * TILE_ROWS + r + j] * stride + c;
                UNROLL for (int j = 0; j < 4; j++) store(targets[j], load(targets[j]) + rows[j]);
            }
        }
    }
}

void add_level_totals(tile *t, const qt_sweep_options *options, double *totals) {
    const qt_absorbed *absorbed = &t->problem->absorbed;
    ask_for(t, totals, absorbed->stride, 0, AHEAD);
    const double *curvature = set_contributions(t);
    add_to_lines(t, absorbed->stride, absorbed->n_factors, totals);
    double *out = options->curvatures;
    const int64_t n_rows = t->problem->n_rows;
    for (int64_t r = 0, row = t->first; r < t->n_rows && out; r++, row++) {
        if (row + AHEAD < n_rows)
            __builtin_prefetch(out + options->places[row + AHEAD], 1);
        if (options->places[row] >= 0 && options->places[row] < n_rows)
            out[options->places[row]] = curvature[r];
    }
}
