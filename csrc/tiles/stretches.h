/* Where a tile's rows lie in the caller's memory. */
#pragma once

#include "cells.h"
#include "tile.h"

/* Evenly spaced addresses. The list needs room for the count rounded up to 16. */
INLINE void list_evenly(const char **list, int count, const char *first, int64_t step) {
    uintptr_t addresses __attribute__((vector_size(LANES * sizeof(uintptr_t))));
    UNROLL for (int i = 0; i < LANES; i++) addresses[i] = (uintptr_t)first + (uintptr_t)(i * step);
    for (const char **end = list + count; list < end;)
        UNROLL for (int i = 0; i < 16; i += LANES) {
            memcpy(list, &addresses, sizeof addresses);
            list += LANES, addresses += (uintptr_t)(LANES * step);
        }
}

/* A tile's rows, as stretches of consecutive ones. Samples and tables with gaps have several. */
typedef struct {
    row_span span;
    int count;
    uint8_t starts[TILE_ROWS + 2];
} stretches;

static inline void find_stretches(stretches *s, const int64_t *numbers, int64_t first, int n_rows) {
    const row_span span = s->span = n_rows ? span_of(numbers, first, n_rows) : (row_span){0};
    int count = n_rows > 0;
    s->starts[0] = 0;
    for (int r = 1; span.numbers && r < n_rows; r++) {
        s->starts[count] = (uint8_t)r;
        count += span.numbers[r] != span.numbers[r - 1] + 1;
    }
    s->starts[s->count = count] = (uint8_t)n_rows;
}

INLINE row_span stretch(const stretches *s, int i) {
    const int64_t first = s->span.numbers ? s->span.numbers[s->starts[i]] : s->span.first;
    return (row_span){first, NULL, s->starts[i + 1] - s->starts[i]};
}
