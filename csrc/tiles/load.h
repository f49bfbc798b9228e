#pragma once

#include "tile.h"

/* The rows of a tile within a column: numbers[0 .. count) if there are any, else first onwards. */
typedef struct {
    int64_t first;
    const int64_t *numbers;
    int count;
} row_span;

static inline row_span span_of(const int64_t *rows, int64_t first, int count) {
    if (!rows)
        return (row_span){first, NULL, count};
    int64_t gaps = 0;
    for (int r = 0; r < count; r++)
        gaps |= rows[first + r] - rows[first] - r;
    return (row_span){rows[first], gaps ? rows + first : NULL, count};
}

#define read_cells ISA(read_cells)
void read_cells(qt_column, row_span, double *restrict out);

#define read_vector ISA(read_vector)
/* Read the tile's rows of a per-row input. If it is absent, every row gets `absent`. */
void read_vector(const tile *, const qt_column *, double absent, double *out);
