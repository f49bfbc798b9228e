#include "cells.h"

/* A minimum, unlike a comparison, is vectorised well. */
INLINE double truth(uint8_t value) {
    return (int)(value < 1 ? value : 1);
}

/* The packed loop is separate so that the compiler vectorises it. */
#define READ_CELLS(type, convert)                                                                  \
    {                                                                                              \
        type value;                                                                                \
        const char *packed = cell(&column, span, 0);                                               \
        if (!span.numbers && column.stride == sizeof value)                                        \
            for (int r = 0; r < span.count; r++) {                                                 \
                memcpy(&value, packed + r * sizeof value, sizeof value);                           \
                out[r] = convert(value);                                                           \
            }                                                                                      \
        else                                                                                       \
            for (int r = 0; r < span.count; r++) {                                                 \
                memcpy(&value, cell(&column, span, r), sizeof value);                              \
                out[r] = convert(value);                                                           \
            }                                                                                      \
        break;                                                                                     \
    }

void read_cells(qt_column column, row_span span, double *restrict out) {
    switch (column.type) {
        // clang-format off
    case QT_FLOAT64: READ_CELLS(double, +)
    case QT_FLOAT32: READ_CELLS(float, (double))
    case QT_INT8: READ_CELLS(int8_t, (double))
    case QT_INT16: READ_CELLS(int16_t, (double))
    case QT_INT32: READ_CELLS(int32_t, (double))
    case QT_INT64: READ_CELLS(int64_t, (double))
    case QT_UINT8: READ_CELLS(uint8_t, (double))
    case QT_UINT16: READ_CELLS(uint16_t, (double))
    case QT_UINT32: READ_CELLS(uint32_t, (double))
    case QT_UINT64: READ_CELLS(uint64_t, (double))
    case QT_BOOL: READ_CELLS(uint8_t, truth)
        // clang-format on
    }
}
