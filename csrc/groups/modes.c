#include "modes.h"

#include <math.h>

#include "../tiles/load.h"
#include "../tiles/predictors.h"

#define MAX_MODE_STEPS 300
/* A step this short is rounding error, however narrow the peak. */
#define MODE_ROUNDING 1e-14
/* Where the rows' likelihood is convex, a step still has this share of the prior's curvature. */
#define LEAST_CURVATURE 0.125
enum { BASE, CENTRE, SCALE, N_OWN_LINES };

static int lines_per_lane(const batch *b) {
    return 1 + b->problem->n_predictors + n_curvature_lines(b->problem->n_predictors);
}

batch start_batches(const qt_problem *problem, const qt_intercepts *rule, const double *params,
                    tile *t, carver *scratch) {
    const int n = problem->n_predictors;
    batch b = {.problem = problem,
               .rule = rule,
               .params = params,
               .tile = t,
               .precision = exp(-2 * params[problem->n_params]),
               .n_vectors = (rule->n_nodes + LANES - 1) / LANES,
               .n_lines = 1 + n + (rule->is_literal ? 0 : PAIR(n, 0))};
    const int64_t n_doubles = (N_OWN_LINES + LANES * lines_per_lane(&b)) * STRIDE;
    b.modes = CARVE(scratch, mode, TILE_ROWS);
    b.by_node = CARVE(scratch, vec, (int64_t)b.n_lines * b.n_vectors * STRIDE);
    if ((b.lines = CARVE(scratch, double, n_doubles)))
        memset(b.lines, 0, (size_t)n_doubles * sizeof(double));
    return b;
}

void seek_row(batch *b, int64_t row) {
    int64_t low = 0, high = b->rule->n_groups;
    while (low < high) {
        const int64_t middle = low + (high - low) / 2;
        if (b->rule->starts[middle] < row)
            low = middle + 1;
        else
            high = middle;
    }
    b->end = low;
}

static void load_rows(batch *b, int64_t first) {
    if (b->loaded == first)
        return;
    load_tile(b->tile, b->loaded = first, b->rule->starts[b->end]);
    compute_predictors(b->tile, b->params);
    memcpy(LINE(b->lines, BASE), b->tile->eta, (size_t)b->tile->rows.count * sizeof(double));
}

static part part_of(const batch *b, int64_t group) {
    const int64_t first = b->rule->starts[group] - b->loaded, n_rows = b->tile->n_rows;
    const int64_t end = b->rule->starts[group + 1] - b->loaded;
    return (part){(int)(first < 0 ? 0 : first), (int)(end < n_rows ? end : n_rows)};
}

static void spread_modes(batch *b) {
    for (int64_t group = b->first; group < b->end; group++) {
        const part rows = part_of(b, group);
        const mode peak = b->modes[group - b->first];
        for (int r = rows.first; r < rows.end; r++)
            LINE(b->lines, CENTRE)[r] = peak.at, LINE(b->lines, SCALE)[r] = peak.spread;
    }
}

/* The family's weighted results at one node, in the lines of a lane. */
static double *evaluate(batch *b, int lane, double node, double probe) {
    const tile *t = b->tile;
    const int n = b->problem->n_predictors;
    family_rows rows = t->rows;
    rows.value = LINE(b->lines, N_OWN_LINES + lane * lines_per_lane(b));
    rows.slope = LINE(rows.value, 1), rows.curvature = LINE(rows.slope, n);
    FOR_EACH_VECTOR (r, rows.count) {
        vec shift = load(LINE(b->lines, CENTRE) + r) + node * load(LINE(b->lines, SCALE) + r);
        store(t->eta + r, load(LINE(b->lines, BASE) + r) + (shift + probe));
    }
    t->family->loglike(&rows);
    for (int line = 0; line < 1 + n + PAIR(n, 0) && b->problem->freq_weights.data; line++)
        weigh(t, LINE(rows.value, line), LINE(rows.value, line));
    return rows.value;
}

static void total_at_modes(batch *b) {
    for (mode *peak = b->modes; peak < b->modes + (b->end - b->first); peak++)
        peak->slope = peak->curvature = 0;
    for (int64_t row = b->rule->starts[b->first]; row < b->rule->starts[b->end]; row += TILE_ROWS) {
        load_rows(b, row);
        spread_modes(b);
        const double *slopes = LINE(evaluate(b, 0, 0, 0), 1);
        const double *curvatures = LINE(slopes, b->problem->n_predictors);
        for (int64_t group = b->first; group < b->end; group++) {
            const part rows = part_of(b, group);
            double slope = 0, curvature = 0;
            for (int r = rows.first; r < rows.end; r++)
                slope += slopes[r], curvature += curvatures[r];
            b->modes[group - b->first].slope += slope;
            b->modes[group - b->first].curvature += curvature;
        }
    }
}

/* A step of Newton's method, kept short and within a bracket. False if the mode was at hand. */
static bool approach(mode *peak, double precision, double tolerance) {
    const double slope = peak->slope - precision * peak->at, reach = 2 + fabs(peak->at);
    const double curvature = fmax(peak->curvature + precision, precision * LEAST_CURVATURE);
    const double step =
        isfinite(slope + curvature) ? slope / curvature : -copysign(reach, peak->at);
    peak->spread = 1 / sqrt(curvature);
    if (fabs(step) <= tolerance * fmin(peak->spread, 1) + MODE_ROUNDING) {
        peak->at += step;
        return false;
    }
    *(step > 0 ? &peak->low : &peak->high) = peak->at;
    peak->at += fmax(fmin(step, reach), -reach);
    if (peak->at <= peak->low || peak->at >= peak->high)
        peak->at = (peak->low + peak->high) / 2;
    return true;
}

bool next_batch(batch *b, int64_t end) {
    const int64_t *starts = b->rule->starts;
    if (starts[b->first = b->end] >= end)
        return false;
    do
        b->modes[b->end++ - b->first] = (mode){.low = -INFINITY, .high = INFINITY};
    while (starts[b->end] < end && starts[b->end + 1] - starts[b->first] <= TILE_ROWS);
    b->loaded = b->evaluated = -1;
    for (int n_steps = 0, n_moving = 1; n_moving && n_steps < MAX_MODE_STEPS; n_steps++) {
        total_at_modes(b);
        n_moving = 0;
        for (int64_t i = 0; i < b->end - b->first; i++)
            n_moving += approach(&b->modes[i], b->precision, b->rule->tolerance);
    }
    return true;
}

static void evaluate_nodes(batch *b) {
    const qt_intercepts *rule = b->rule;
    spread_modes(b);
    for (int v = 0; v < b->n_vectors; v++) {
        const char *lanes[LANES] = {0};
        for (int lane = 0, q = v * LANES; lane < LANES; lane++, q++)
            lanes[lane] = q < rule->n_nodes
                              ? (const char *)evaluate(b, lane, rule->nodes[q], rule->probes[q])
                              : lanes[0];
        for (int line = 0; line < b->n_lines; line++) {
            vec *out = at_nodes(b, line, v);
            for (int r = 0; r < b->tile->n_rows; r += 4)
                load_transposed(lanes, 8 * (line * STRIDE + r), out + r);
        }
    }
}

part rows_at_nodes(batch *b, int64_t row, int64_t stop) {
    const int64_t first = row - (row - b->rule->starts[b->first]) % TILE_ROWS;
    if (b->evaluated != first) {
        load_rows(b, b->evaluated = first);
        evaluate_nodes(b);
    }
    return (part){(int)(row - first), (int)(stop - first < TILE_ROWS ? stop - first : TILE_ROWS)};
}
