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

static inline int size_of(qt_type type) {
    static const int SIZES[] = {8, 4, 1, 2, 4, 8, 1, 2, 4, 8, 1};
    return SIZES[type];
}

/* How many of these columns lie side by side in memory, as in a C-ordered array. */
static inline int adjacent_columns(const qt_column *columns, int available) {
    int n = 1;
    while (n < available && columns[n].type == columns->type &&
           columns[n].stride == columns->stride &&
           (uintptr_t)columns[n].data == (uintptr_t)columns[n - 1].data + size_of(columns->type))
        n++;
    return n;
}

#define read_cells ISA(read_cells)
void read_cells(qt_column, row_span, double *restrict out);
