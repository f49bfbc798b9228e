/* Reading a column of any type and stride, as doubles. */
#pragma once

#include "../math/vec.h"
#include "../quantal.h"

/* The rows of a tile within a column: numbers[0 .. count) if there are any, else first onwards. */
typedef struct {
    int64_t first;
    const int64_t *numbers;
    int count;
} row_span;

INLINE const char *cell(const qt_column *column, row_span span, int r) {
    return column->data + (span.numbers ? span.numbers[r] : span.first + r) * column->stride;
}

#define read_cells ISA(read_cells)
void read_cells(qt_column, row_span, double *restrict out);
