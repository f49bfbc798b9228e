/* Columns of splines, computed from their variables in the tile, so that none is ever stored. */
#include "curves.h"

#include <math.h>

#include "vectors.h"

static void wrap(const qt_margin *m, int count, double *x) {
    const double low = m->breaks[0], high = m->breaks[m->n_breaks - 1];
    for (int r = 0; r < count; r++)
        if (x[r] > high)
            x[r] = low + fmod(x[r] - high, high - low);
        else if (x[r] < low)
            x[r] = high - fmod(low - x[r], high - low);
}

static void read_margin(const tile *t, const qt_margin *m, row_span span, double *out) {
    const int64_t group = 4 * sizeof(double), piece_bytes = (1 + m->width) * group;
    const int count = t->rows.count, width = m->width;
    double x[TILE_ROWS];
    const char *pieces[TILE_ROWS];
    read_column(&m->x, span, count, x);
    if (m->wraps)
        wrap(m, count, x);
    /* A row's piece is the number of breaks that it has reached. */
    for (int r = 0; r < count; r += 4 * LANES) {
        vmask offsets[4] = {{0}};
        for (int k = 0; k < m->n_breaks; k++)
            UNROLL for (int j = 0; j < 4; j++) offsets[j] +=
                (load(x + r + j * LANES) >= m->breaks[k]) & piece_bytes;
        for (int i = 0; i < 4 * LANES; i++)
            pieces[r + i] = (const char *)m->table + offsets[i / LANES][i % LANES];
    }
    FOR_EACH_VECTOR (r, count) {
        const char *own[LANES];
        UNROLL for (int i = 0; i < LANES; i++) own[i] = pieces[r + i];
        vec c[4];
        load_transposed(own, 0, c);
        const vec u = (load(x + r) - c[0]) * c[1];
        for (int j = 0; j < width; j++) {
            load_transposed(own, (1 + j) * group, c);
            store(LINE(out, j) + r, ((c[3] * u + c[2]) * u + c[1]) * u + c[0]);
        }
    }
}

static void read_products(tile *t, const qt_curves *curves, row_span span, double *out) {
    for (int m = 0, at = 0; m < curves->n_margins; at += curves->margins[m++].width)
        read_margin(t, curves->margins + m, span, LINE(t->margins, at));
    for (int j = 0; j < curves->width; j++) {
        const int32_t *factors = curves->factors + j * curves->n_margins;
        const double *so_far = LINE(t->margins, factors[0]);
        for (int m = 1; m < curves->n_margins; m++, so_far = LINE(out, j)) {
            const double shift = m + 1 < curves->n_margins ? 0 : curves->shifts[j];
            const double *next = LINE(t->margins, factors[m]);
            FOR_EACH_VECTOR (r, t->rows.count)
                store(LINE(out, j) + r, load(so_far + r) * load(next + r) - shift);
        }
    }
}

void read_curves(tile *t, const qt_curves *curves, row_span span, double *out) {
    if (curves->n_margins == 1)
        read_margin(t, curves->margins, span, out);
    else
        read_products(t, curves, span, out);
    double multiplier[TILE_ROWS];
    for (int j = 0; curves->multipliers && j < curves->width; j++) {
        const qt_column *own = curves->multipliers + j;
        if (!j || own->data != own[-1].data || own->stride != own[-1].stride)
            read_column(own, span, t->rows.count, multiplier);
        FOR_EACH_VECTOR (r, t->rows.count)
            store(LINE(out, j) + r, load(LINE(out, j) + r) * load(multiplier + r));
    }
}
