#include "fingerprint.h"

#include <stdlib.h>
#include <string.h>

// Even, so that every cell's key is odd and no change to one cell can vanish in the product.
#define STEP UINT64_C(0x9e3779b97f4a7c16)

static inline uint64_t mixed(const char *cell, size_t size, uint64_t key) {
    uint64_t bits = 0;
    memcpy(&bits, cell, size);
    // A round number's low bits are all 0, and the product would push most of the rest out.
    return (bits ^ bits >> 32) * key;
}

static inline uint64_t line_of(const char *data, size_t size, int64_t count, int64_t stride,
                               const int64_t *places, uint64_t key, uint64_t step) {
    uint64_t total = 0;
    if (places)
        for (int64_t i = 0; i < count; i++, key += step)
            total += mixed(data + places[i] * stride, size, key);
    else
#pragma GCC unroll 4
        for (int64_t i = 0; i < count; i++, key += step, data += stride)
            total += mixed(data, size, key);
    return total;
}

// The size is a constant in each copy of the loop.
static uint64_t line(const char *data, int size, int64_t count, int64_t stride,
                     const int64_t *places, uint64_t key, uint64_t step) {
    switch (size) {
    case 1:
        return line_of(data, 1, count, stride, places, key, step);
    case 2:
        return line_of(data, 2, count, stride, places, key, step);
    case 4:
        return line_of(data, 4, count, stride, places, key, step);
    default:
        return line_of(data, 8, count, stride, places, key, step);
    }
}

uint64_t qt_fingerprint(const char *data, int size, int64_t n_rows, int64_t row_stride,
                        int64_t n_columns, int64_t column_stride, const int64_t *rows) {
    const uint64_t row_step = (uint64_t)n_columns * STEP;
    if (!rows && row_stride == n_columns * column_stride)
        return line(data, size, n_rows * n_columns, column_stride, NULL, 1, STEP);
    uint64_t total = 0;
    if (n_columns == 1 || llabs(row_stride) < llabs(column_stride))
        for (int64_t j = 0; j < n_columns; j++)
            total += line(data + j * column_stride, size, n_rows, row_stride, rows,
                          1 + (uint64_t)j * STEP, row_step);
    else
        for (int64_t i = 0; i < n_rows; i++)
            total += line(data + (rows ? rows[i] : i) * row_stride, size, n_columns, column_stride,
                          NULL, 1 + (uint64_t)i * row_step, STEP);
    return total;
}
