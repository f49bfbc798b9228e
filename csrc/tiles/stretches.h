/* Where a tile's rows lie in the caller's memory. */
#pragma once

#include "cells.h"
#include "tile.h"

/* Evenly spaced addresses. The list needs room for the count rounded up to 16. */
INLINE void list_evenly(const char **list, int count, const char *first, int64_t step) {
    uintptr_t addresses __attribute__((vector_size(LANES * sizeof(uintptr_t)))) = {0};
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
    int64_t n_skipped; /* rows in the gaps between them; or -1, unless they ascend */
    uint8_t starts[TILE_ROWS + 2];
} stretches;

/* Bit r is whether row r + 1 fails to follow row r, for r < count <= 64. */
INLINE uint64_t breaks_among(const int64_t *numbers, int count) {
    uint64_t breaks = 0;
    int r = 0;
    for (; r + LANES <= count; r += LANES)
        breaks |= (uint64_t)lane_bits((vmask)load(numbers + r + 1) != (vmask)load(numbers + r) + 1)
                  << r;
    for (; r < count; r++)
        breaks |= (uint64_t)(numbers[r + 1] != numbers[r] + 1) << r;
    return breaks;
}

static inline void find_stretches(stretches *s, const int64_t *numbers, int64_t first, int n_rows) {
    int count = n_rows > 0;
    s->starts[0] = 0;
    for (int r = 1; numbers && r < n_rows; r += 64) {
        uint64_t breaks = breaks_among(numbers + first + r - 1, n_rows - r < 64 ? n_rows - r : 64);
        for (; breaks; breaks &= breaks - 1)
            s->starts[count++] = (uint8_t)(r + __builtin_ctzll(breaks));
    }
    s->starts[s->count = count] = (uint8_t)n_rows;
    int64_t skipped = 0, signs = 0;
    for (int i = 1; i < count; i++) {
        const int64_t *after = numbers + first + s->starts[i], gap = after[0] - after[-1] - 1;
        skipped += gap, signs |= gap;
    }
    s->n_skipped = signs < 0 ? -1 : skipped;
    s->span = (row_span){numbers && n_rows ? numbers[first] : first,
                         count > 1 ? numbers + first : NULL, n_rows};
}

INLINE row_span stretch(const stretches *s, int i) {
    const int64_t first = s->span.numbers ? s->span.numbers[s->starts[i]] : s->span.first;
    return (row_span){first, NULL, s->starts[i + 1] - s->starts[i]};
}

/* How to copy those rows from any packed column of doubles: by vectors, which overlap at the end of
   a stretch, and singly where a stretch is too short. Every column then takes the same branches. */
typedef struct {
    int n_vectors, n_singles;
    struct copy {
        int64_t from, to;
    } vectors[TILE_ROWS], singles[TILE_ROWS];
} copy_plan;

static inline void plan_copies(copy_plan *plan, const stretches *s) {
    struct copy *vector = plan->vectors, *single = plan->singles;
    for (int i = 0; i < s->count; i++) {
        const row_span part = stretch(s, i);
        const int last = part.count - LANES, to = s->starts[i];
        if (last < 0) {
            for (int r = 0; r < part.count; r++)
                *single++ = (struct copy){part.first + r, to + r};
            continue;
        }
        for (int r = 0; r < last; r += LANES)
            *vector++ = (struct copy){part.first + r, to + r};
        *vector++ = (struct copy){part.first + last, to + last};
    }
    plan->n_vectors = (int)(vector - plan->vectors);
    plan->n_singles = (int)(single - plan->singles);
}

INLINE void copy_as_planned(const copy_plan *plan, const char *column, double *out) {
    for (const struct copy *c = plan->vectors, *end = c + plan->n_vectors; c < end; c++)
        store(out + c->to, load(column + c->from * (int64_t)sizeof *out));
    for (const struct copy *c = plan->singles, *end = c + plan->n_singles; c < end; c++)
        memcpy(out + c->to, column + c->from * (int64_t)sizeof *out, sizeof *out);
}
