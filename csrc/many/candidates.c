/* The sums behind score tests: each candidate times a line of numbers for each row.

   Candidates are read in their own type, along whichever axis lies together, and zeros are passed
   over a word at a time. Each one's sums go in the order of the rows, whatever the layout. */
#include <math.h>

#include "../passes/pass.h"
#include "../threads.h"
#include "many.h"

/* A thread takes so many candidates at once. Their sums stay in the nearest cache, and rows that
   lie together are read in whole cache lines. */
#define PANEL 128
/* Columns that lie together are read so many rows at a time, whose lines all of the panel shares.
 */
#define STRETCH 256
#define ROWS_AHEAD 12

typedef struct {
    const double *lines;
    int stride;
    double *sums;
} weighing;

INLINE void add_entry(weighing w, int64_t row, int64_t column, double value) {
    const double *line = w.lines + row * w.stride;
    double *sums = w.sums + 2 * column * w.stride;
    if (isnan(value))
        sums += w.stride, value = 1;
    for (int c = 0; c < w.stride; c += LANES) {
        const vec factor = c < QT_N_SQUARED ? choose(lane_numbers() + (double)c < QT_N_SQUARED,
                                                     splat(value * value), splat(value))
                                            : splat(value);
        store(sums + c, load(sums + c) + factor * load(line + c));
    }
}

/* A bit for each of 64 bytes that is not 0. */
INLINE uint64_t nonzero_bytes(const char *bytes) {
    uint64_t bits = 0;
    UNROLL for (int i = 0; i < 4; i++) {
#ifdef __SSE2__
        const __m128i part = _mm_loadu_si128((const void *)(bytes + 16 * i));
        const unsigned zeros = (unsigned)_mm_movemask_epi8(_mm_cmpeq_epi8(part, (__m128i){0}));
        bits |= (uint64_t)(zeros ^ 0xffff) << 16 * i;
#else
        for (int j = 16 * i; j < 16 * i + 16; j++)
            bits |= (uint64_t)(bytes[j] != 0) << j;
#endif
    }
    return bits;
}

INLINE double value_at(const char *cell, qt_type type) {
#define READ(code, kind)                                                                           \
    case code: {                                                                                   \
        kind value;                                                                                \
        memcpy(&value, cell, sizeof value);                                                        \
        return (double)value;                                                                      \
    }
    switch (type) { QT_EACH_TYPE(READ) }
#undef READ
    return 0;
}

/* Cells that lie together: down a column from a row, or else along a row from a column. */
INLINE void add_run(weighing w, const char *cells, qt_type type, int size, int64_t count,
                    int64_t row, int64_t column, bool is_down) {
    int64_t i = 0;
    for (; (count - i) * size >= 64; i += 64 / size)
        for (uint64_t bits = nonzero_bytes(cells + i * size); bits;) {
            const int at = __builtin_ctzll(bits) / size;
            bits =
                size == 1 ? bits & (bits - 1) : bits & ~(((UINT64_C(1) << size) - 1) << at * size);
            add_entry(w, row + is_down * (i + at), column + !is_down * (i + at),
                      value_at(cells + (i + at) * size, type));
        }
    for (; i < count; i++) {
        const double value = value_at(cells + i * size, type);
        if (value != 0)
            add_entry(w, row + is_down * i, column + !is_down * i, value);
    }
}

static void add_typed_run(weighing w, const char *cells, qt_type type, int64_t count, int64_t row,
                          int64_t column, bool is_down) {
#define RUN(code, kind)                                                                            \
    case code:                                                                                     \
        if (is_down)                                                                               \
            add_run(w, cells, code, sizeof(kind), count, row, column, true);                       \
        else                                                                                       \
            add_run(w, cells, code, sizeof(kind), count, row, column, false);                      \
        break;
    switch (type) { QT_EACH_TYPE(RUN) }
#undef RUN
}

static void weigh_panel(weighing w, const qt_column *columns, int count, int64_t n_rows) {
    const int size = size_of(columns->type);
    const bool is_by_row = count > 1 && adjacent_columns(columns, count) == count;
    for (int64_t row = 0; is_by_row && row < n_rows; row++) {
        const char *cells = columns->data + row * columns->stride;
        for (int at = 0; row + ROWS_AHEAD < n_rows && at < count * size + 63; at += 64)
            __builtin_prefetch(cells + ROWS_AHEAD * columns->stride + at);
        add_typed_run(w, cells, columns->type, count, row, 0, false);
    }
    for (int64_t row = 0; !is_by_row && row < n_rows; row += STRETCH)
        for (int j = 0; j < count; j++) {
            const qt_column c = columns[j];
            const int64_t height = n_rows - row < STRETCH ? n_rows - row : STRETCH;
            const bool is_packed = c.stride == size_of(c.type);
            for (int64_t at = 0;
                 is_packed && row + 2 * STRETCH <= n_rows && at < STRETCH * c.stride; at += 64)
                __builtin_prefetch(c.data + (row + STRETCH) * c.stride + at, 0, 2);
            for (int64_t i = row; i < row + height; i += is_packed ? height : 1)
                add_typed_run(w, c.data + i * c.stride, c.type, is_packed ? height : 1, i, j, true);
        }
}

qt_status ISA(weigh_candidates)(const qt_design *candidates, int64_t n_rows, const double *lines,
                                int stride, const qt_control *control, double *out) {
    const int width = candidates->width, n_panels = (width + PANEL - 1) / PANEL;
    memset(out, 0, 2 * (size_t)width * (size_t)stride * sizeof(double));
    const int team =
        qt_claim_threads(n_panels < control->n_threads ? n_panels : control->n_threads);
    OMP(omp parallel for schedule(dynamic) num_threads(team) if (team > 1))
    for (int panel = 0; panel < n_panels; panel++) {
        const int first = panel * PANEL;
        const weighing w = {lines, stride, out + 2 * (int64_t)first * stride};
        weigh_panel(w, candidates->columns + first, width - first < PANEL ? width - first : PANEL,
                    n_rows);
    }
    qt_release_threads(team);
    return QT_OK;
}
