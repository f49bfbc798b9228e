// A checksum of an array's values, by which a later change to it is noticed.
#pragma once

#include <stdint.h>

// Strides are in bytes, and a cell has 1, 2, 4 or 8. `rows` chooses some, or is NULL for the first
// `n_rows`. The result depends on each cell's place, but not on how the array lies in memory.
uint64_t qt_fingerprint(const char *data, int size, int64_t n_rows, int64_t row_stride,
                        int64_t n_columns, int64_t column_stride, const int64_t *rows);
