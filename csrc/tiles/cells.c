#include "cells.h"

/* Dummies are often bytes. In one step, compilers turn their comparison into a slow choice. */
static void read_packed_booleans(const uint8_t *restrict cells, int count, double *restrict out) {
    enum { RUN = 128 };
    int32_t truths[RUN];
    for (int first = 0; first < count; first += RUN) {
        int n = count - first < RUN ? count - first : RUN;
        for (int r = 0; r < n; r++)
            truths[r] = (cells[first + r] + 255) >> 8;
        for (int r = 0; r < n; r++)
            out[first + r] = truths[r];
    }
}

/* The packed loop is separate so that the compiler vectorises it. */
#define READ_CELLS(type, convert)                                                                  \
    {                                                                                              \
        type value;                                                                                \
        const char *packed = cell(&column, span, 0);                                               \
        if (!span.numbers && column.stride == sizeof value)                                        \
            for (int r = 0; r < span.count; r++) {                                                 \
                memcpy(&value, packed + r * sizeof value, sizeof value);                           \
                out[r] = convert value;                                                            \
            }                                                                                      \
        else                                                                                       \
            for (int r = 0; r < span.count; r++) {                                                 \
                memcpy(&value, cell(&column, span, r), sizeof value);                              \
                out[r] = convert value;                                                            \
            }                                                                                      \
        break;                                                                                     \
    }

void read_cells(qt_column column, row_span span, double *restrict out) {
    if (column.type == QT_BOOL && column.stride == 1 && !span.numbers) {
        read_packed_booleans((const uint8_t *)cell(&column, span, 0), span.count, out);
        return;
    }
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
    case QT_BOOL: READ_CELLS(uint8_t, 0 !=)
        // clang-format on
    }
}
