/* Groups with a random intercept, a batch at a time: as many as fit in a tile, or one that takes
   several. A batch finds its groups' modes, and evaluates its rows at their nodes. */
#pragma once

#include "../tiles/tile.h"
#include "groups.h"

typedef struct {
    double at, spread;
    double slope, curvature; /* of the rows' log-likelihood there */
    double low, high;        /* a bracket, while it is sought */
} mode;

typedef struct {
    const qt_problem *problem;
    const qt_intercepts *rule;
    const double *params;
    tile *tile;
    double precision; /* of the intercepts */
    int n_vectors, n_lines;
    int64_t first, end;        /* groups */
    int64_t loaded, evaluated; /* the first row of the tile for which each is done, or -1 */
    mode *modes;
    double *lines; /* three of the rows' own, and then the family's results for each lane */
    vec *by_node;
} batch;

/* Some rows of the tile. */
typedef struct {
    int first, end;
} part;

#define start_batches ISA(start_batches)
#define seek_row ISA(seek_row)
#define next_batch ISA(next_batch)
#define rows_at_nodes ISA(rows_at_nodes)

batch start_batches(const qt_problem *, const qt_intercepts *, const double *params, tile *,
                    carver *);

/* Begin with the first group that starts at this row, or later. */
void seek_row(batch *, int64_t row);

/* Take the next groups, and find their modes. False if none starts before this row. */
bool next_batch(batch *, int64_t end);

/* Make `at_nodes` good for a group's rows, from `row` to `stop` or for as many as a tile holds. */
part rows_at_nodes(batch *, int64_t row, int64_t stop);

/* A vector of nodes for each row. The lines are the weighted values, slopes and curvatures. */
static inline vec *at_nodes(const batch *b, int line, int vector) {
    return LINE(b->by_node, line * b->n_vectors + vector);
}
