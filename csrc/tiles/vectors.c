#include "vectors.h"

void read_column(const qt_column *column, row_span span, int padded, double *out) {
    bool packed = column->type == QT_FLOAT64 && column->stride == sizeof(double) && !span.numbers;
    if (packed && span.count == padded) {
        const double *source = (const void *)cell(column, span, 0);
        for (int r = 0; r < padded; r += 4 * LANES)
            UNROLL for (int i = 0; i < 4 * LANES; i += LANES)
                store(out + r + i, load(source + r + i));
        return;
    }
    if (column->stride == 0)
        span.count = 1;
    read_cells(*column, span, out);
    double last = out[span.count - 1];
    for (int r = span.count; r < padded; r++)
        out[r] = last;
}

void read_vector(const tile *t, const qt_column *column, double absent, double *out) {
    if (column->data)
        read_column(column, (row_span){t->first, NULL, t->n_rows}, t->rows.count, out);
    else
        FOR_EACH_VECTOR (r, t->rows.count)
            store(out + r, splat(absent));
}
