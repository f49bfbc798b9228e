/* The exact rank of several factors' dummies. In a null vector, each row's levels add up to 0. So a
   row with one level that is not yet settled settles it, and when no row can, a level is set free.
   Any row that then fails to add up is a constraint on the free levels; there are seldom many.
   The arithmetic is modulo a large prime, so that nothing overflows and no zero is in doubt. */
#include <stdlib.h>
#include <string.h>

#include "levels.h"

#define PRIME QT_LINK_MODULUS
enum { UNSETTLED = -2, FREE = -1 };

void qt_sort_codes(const int32_t *codes, int32_t n_rows, int32_t n_levels, int32_t *places,
                   int32_t *starts) {
    memset(starts, 0, ((size_t)n_levels + 1) * sizeof *starts);
    for (int32_t row = 0; row < n_rows; row++)
        places[row] = starts[codes[row] + 1]++;
    for (int32_t level = 0; level < n_levels; level++)
        starts[level + 1] += starts[level];
    for (int32_t row = 0; row < n_rows; row++)
        places[row] += starts[codes[row]];
}

static uint64_t plus(uint64_t a, uint64_t b) {
    return a + b >= PRIME ? a + b - PRIME : a + b;
}

static uint64_t minus(uint64_t a, uint64_t b) {
    return plus(a, PRIME - b);
}

static uint64_t times(uint64_t a, uint64_t b) {
    unsigned __int128 product = (unsigned __int128)a * b;
    return plus((uint64_t)product & PRIME, (uint64_t)(product >> 61));
}

static uint64_t reciprocal(uint64_t a) {
    uint64_t result = 1;
    for (uint64_t power = PRIME - 2; power; power >>= 1, a = times(a, a))
        result = power & 1 ? times(result, a) : result;
    return result;
}

static uint64_t arbitrary(uint64_t number) {
    for (int round = 0; round < 3; round++)
        number = (number ^ number >> 29) * UINT64_C(0x9E3779B97F4A7C15) + 1;
    return number % PRIME;
}

typedef struct {
    const int32_t *levels;
    int32_t n_rows, n_levels;
    int n_factors;
    int32_t *source;        /* for each level, the row that settled it; or FREE */
    int32_t *order, *freed; /* the levels as they were settled; and the free ones */
    int32_t n_settled, n_free;
    uint64_t **constraints; /* on the free levels, in echelon form with pivots of 1 */
    int32_t *pivots, n_constraints;
} graph;

static const int32_t *levels_of(const graph *g, int32_t row) {
    return g->levels + (int64_t)row * g->n_factors;
}

static void settle(graph *g, int32_t level, int32_t source) {
    g->source[level] = source, g->order[g->n_settled++] = level;
    if (source == FREE)
        g->freed[g->n_free++] = level;
}

/* The unsettled level of a row that has the most rows; -1 if there is none. */
static int32_t open_level(const graph *g, const int64_t *starts, int32_t row) {
    int32_t best = -1;
    for (int f = 0; f < g->n_factors; f++) {
        int32_t level = levels_of(g, row)[f];
        if (g->source[level] == UNSETTLED &&
            (best < 0 || starts[level + 1] - starts[level] > starts[best + 1] - starts[best]))
            best = level;
    }
    return best;
}

/* Freeing a level in the latest row to lack just two keeps the constraints few. */
static void settle_all(graph *g, const int64_t *starts, const int32_t *rows, uint8_t *n_open,
                       int32_t *nearly) {
    for (int32_t n_spread = 0, n_nearly = 0, next = 0; next < g->n_rows;) {
        while (n_spread < g->n_settled) {
            int32_t level = g->order[n_spread++], other;
            for (int64_t at = starts[level]; at < starts[level + 1]; at++)
                if (--n_open[rows[at]] == 2)
                    nearly[n_nearly++] = rows[at];
                else if (n_open[rows[at]] == 1 && (other = open_level(g, starts, rows[at])) >= 0)
                    settle(g, other, rows[at]);
        }
        int32_t row = n_nearly ? nearly[--n_nearly] : next;
        if (n_open[row])
            settle(g, open_level(g, starts, row), FREE);
        else
            next += row == next;
    }
}

static bool peel(graph *g) {
    int64_t n_cells = (int64_t)g->n_rows * g->n_factors;
    int64_t *starts = calloc((size_t)g->n_levels + 2, sizeof *starts);
    int32_t *rows = malloc((size_t)(n_cells + g->n_rows + 1) * sizeof *rows);
    uint8_t *n_open = malloc((size_t)g->n_rows + 1);
    bool has_memory = starts && rows && n_open;
    if (has_memory) {
        for (int64_t at = 0; at < n_cells; at++)
            starts[g->levels[at] + 2]++;
        for (int32_t level = 0; level < g->n_levels; level++)
            starts[level + 2] += starts[level + 1], g->source[level] = UNSETTLED;
        for (int32_t row = 0; row < g->n_rows; row++)
            for (int f = 0; f < g->n_factors; f++)
                rows[starts[levels_of(g, row)[f] + 1]++] = row;
        memset(n_open, g->n_factors, (size_t)g->n_rows);
        settle_all(g, starts, rows, n_open, rows + n_cells);
    }
    free(starts), free(rows), free(n_open);
    return has_memory;
}

static uint64_t row_total(const graph *g, const uint64_t *values, int32_t row) {
    uint64_t total = 0;
    for (int f = 0; f < g->n_factors; f++)
        total = plus(total, values[levels_of(g, row)[f]]);
    return total;
}

/* Arbitrary values that meet the constraints so far. */
static void set_values(const graph *g, uint64_t *values) {
    memset(values, 0, (size_t)g->n_levels * sizeof *values);
    for (int32_t i = 0; i < g->n_free; i++)
        values[g->freed[i]] = arbitrary((uint64_t)i);
    for (int32_t k = g->n_constraints - 1; k >= 0; k--) {
        uint64_t total = 0, *pivot = values + g->freed[g->pivots[k]];
        for (int32_t i = 0; i < g->n_free; i++)
            total = plus(total, times(g->constraints[k][i], values[g->freed[i]]));
        *pivot = minus(*pivot, total);
    }
    for (const int32_t *level = g->order; level < g->order + g->n_settled; level++)
        if (g->source[*level] != FREE)
            values[*level] = minus(0, row_total(g, values, g->source[*level]));
}

static void add_row(const graph *g, uint64_t *shares, int32_t row, uint64_t amount) {
    for (int f = 0; f < g->n_factors; f++)
        shares[levels_of(g, row)[f]] = plus(shares[levels_of(g, row)[f]], amount);
}

/* Express a row by the free levels alone. It must be one that the earlier constraints miss. */
static bool constrain(graph *g, int32_t row, uint64_t *shares) {
    uint64_t *line = malloc((size_t)g->n_free * sizeof *line);
    if (!line)
        return false;
    memset(shares, 0, (size_t)g->n_levels * sizeof *shares);
    add_row(g, shares, row, 1);
    for (int32_t at = g->n_settled - 1; at >= 0; at--)
        if (g->source[g->order[at]] != FREE && shares[g->order[at]])
            add_row(g, shares, g->source[g->order[at]], minus(0, shares[g->order[at]]));
    for (int32_t i = 0; i < g->n_free; i++)
        line[i] = shares[g->freed[i]];
    for (int32_t k = 0; k < g->n_constraints; k++) {
        uint64_t factor = line[g->pivots[k]];
        for (int32_t i = 0; i < g->n_free && factor; i++)
            line[i] = minus(line[i], times(factor, g->constraints[k][i]));
    }
    int32_t pivot = 0;
    while (pivot < g->n_free - 1 && !line[pivot])
        pivot++;
    uint64_t scale = reciprocal(line[pivot]);
    for (int32_t i = 0; i < g->n_free; i++)
        line[i] = times(line[i], scale);
    g->pivots[g->n_constraints] = pivot, g->constraints[g->n_constraints++] = line;
    return true;
}

static qt_status meet_rows(graph *g, double budget, uint64_t *values) {
    set_values(g, values);
    for (int32_t row = 0; row < g->n_rows; row++) {
        if (!row_total(g, values, row))
            continue;
        budget -= (2.0 * g->n_constraints + 8) * g->n_free + 2.0 * g->n_factors * g->n_levels;
        if (budget < 0 || g->n_constraints == g->n_free)
            return QT_UNSUPPORTED;
        if (!constrain(g, row, values))
            return QT_NO_MEMORY;
        set_values(g, values);
    }
    return QT_OK;
}

qt_status qt_link_levels(const int32_t *levels, int32_t n_rows, int n_factors, int32_t n_levels,
                         double budget, int32_t *nullity, uint64_t *links) {
    graph g = {.levels = levels, .n_rows = n_rows, .n_levels = n_levels, .n_factors = n_factors};
    size_t count = (size_t)n_levels + 1;
    g.source = malloc(4 * count * sizeof *g.source);
    g.constraints = malloc(count * sizeof *g.constraints);
    qt_status status = QT_NO_MEMORY;
    if (g.source && g.constraints) {
        g.order = g.source + count, g.freed = g.order + count, g.pivots = g.freed + count;
        status = peel(&g) ? meet_rows(&g, budget, links) : QT_NO_MEMORY;
    }
    *nullity = g.n_free - g.n_constraints;
    for (int32_t k = 0; k < g.n_constraints; k++)
        free(g.constraints[k]);
    free(g.source), free((void *)g.constraints);
    return status;
}
