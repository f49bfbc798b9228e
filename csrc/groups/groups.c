/* Sweeps over groups of rows: reading the rows, and the schedule. */
#include "groups.h"

#include "../passes/pass.h"
#include "../tiles/cells.h"

static double cell_value(const qt_column *column, int64_t at) {
    double value;
    read_cells(*column, (row_span){at, NULL, 1}, &value);
    return value;
}

/* The arrays are the user's and may have changed, so no index in them is taken on trust. */
static void add_entries(const qt_sparse_block *block, const int32_t *place, const int64_t *rows,
                        int count, double *out, int64_t stride) {
    enum { RUN = 64 };
    double indices[RUN], values[RUN];
    for (int first = 0; first < count && !block->starts.data; first += RUN) {
        row_span span = {0, rows + first, count - first < RUN ? count - first : RUN};
        read_cells(block->indices, span, indices);
        if (block->values.data)
            read_cells(block->values, span, values);
        for (int i = 0; i < span.count; i++) {
            bool is_known = indices[i] >= 0 && indices[i] < block->n_indices;
            int column = is_known ? block->column_of[(int)indices[i]] : -1;
            if (column >= 0)
                out[place[column] * stride + first + i] += block->values.data ? values[i] : 1;
        }
    }
    for (int i = 0; i < count && block->starts.data; i++) {
        double start = cell_value(&block->starts, rows[i]);
        double end = cell_value(&block->starts, rows[i] + 1);
        for (double at = start; at >= 0 && at < end && at < (double)block->n_stored; at++) {
            double index = cell_value(&block->indices, (int64_t)at);
            int column = index >= 0 && index < block->n_indices ? block->column_of[(int)index] : -1;
            if (column >= 0)
                out[place[column] * stride + i] +=
                    block->values.data ? cell_value(&block->values, (int64_t)at) : 1;
        }
    }
}

/* Groups mostly follow one another, so the rows this many bytes on are likely to be wanted soon. */
#define LOOK_AHEAD 4096

static void read_adjacent_doubles(const qt_column *first, int width, const int32_t *place,
                                  row_span span, double *out, int64_t stride) {
    FOR_EACH_VECTOR (r, span.count) {
        const char *lines[LANES];
        UNROLL for (int i = 0; i < LANES; i++) lines[i] = cell(first, span, r + i);
        for (int c = 0; c < width; c += 4) {
            int at = c + 4 <= width ? c : width - 4; /* the last group overlaps the one before */
            vec columns[4];
            load_transposed(lines, 8 * at, columns);
            UNROLL for (int j = 0; j < 4; j++) store(out + place[at + j] * stride + r, columns[j]);
            if (c % 8)
                continue;
            UNROLL for (int i = 0; i < LANES; i++)
                prefetch((const char *)((uintptr_t)lines[i] + LOOK_AHEAD + 8 * (uintptr_t)c));
        }
    }
}

void read_rows(const grouped *g, int64_t *rows, int count, double *out, int64_t stride) {
    const qt_design *design = g->design;
    const int32_t *place = g->groups->place;
    const double *offset = g->groups->offset;
    for (int i = 0; i < count; i++)
        out[g->width * stride + i] = offset ? offset[rows[i]] : 0;
    for (int i = 0; i < count && design->rows; i++)
        rows[i] = design->rows[rows[i]];
    row_span span = {0, rows, count};
    for (int c = 0, width; c < design->width; c += width) {
        const qt_column *columns = design->columns + c;
        width = adjacent_columns(columns, design->width - c);
        if (width >= 4 && columns->type == QT_FLOAT64)
            read_adjacent_doubles(columns, width, place + c, span, out, stride);
        else
            for (int j = 0; j < width; j++)
                read_cells(columns[j], span, out + place[c + j] * stride);
    }
    for (int c = design->width; c < g->width; c++)
        memset(out + place[c] * stride, 0, (size_t)count * sizeof(double));
    for (int b = 0; b < design->n_sparse_blocks; b++)
        add_entries(design->sparse_blocks + b, place + design->width, rows, count, out, stride);
}

void finish_columns(const grouped *g, vec *x, int64_t n_vectors, int64_t stride, vec *sizes) {
    const double *upper = g->groups->transform;
    for (int c = g->width - 1; c >= 0; c--) {
        vec *column = x + c * stride, size = sizes[c];
        for (int64_t i = 0; i < n_vectors && upper; i++) {
            vec total = {0};
            for (int d = 0; d <= c; d++)
                total += upper[(int64_t)d * g->width + c] * x[d * stride + i];
            column[i] = total;
        }
        for (int64_t i = 0; i < n_vectors; i++)
            size = at_least(vec_abs(column[i]), size);
        sizes[c] = size;
    }
}

typedef struct {
    grouped work;
    group_likelihood *likelihood;
} job;

static void visit_units(const pass *p, tile *t, void *scratch, int64_t first, int64_t end,
                        double *totals) {
    (void)t;
    const job *j = p->options;
    j->likelihood(&j->work, &(carver){scratch, 0}, first, end, totals);
}

qt_status ISA(grouped_sweep)(const qt_problem *problem, const qt_groups *groups,
                             const double *params, bool hessian, const qt_control *control,
                             double *out, double *unit_totals) {
    static group_likelihood *const LIKELIHOODS[] = {ISA(nested_logit), ISA(exact_logit),
                                                    ISA(mixed_logit)};
    const qt_design *design = problem->designs;
    int width = design->width + design->sparse_width, n = problem->n_params;
    job j = {{design, groups, params, width, n, hessian, unit_totals}, LIKELIHOODS[groups->model]};
    carver sizer = {0};
    j.likelihood(&j.work, &sizer, 0, 0, NULL);

    double rows = groups->mean_rows, per_row = 60 + 16.0 * width + (hessian ? triangle(n) : 0);
    double repeats = groups->model == QT_MIXED   ? groups->n_draws
                     : groups->model == QT_EXACT ? 1 + groups->most_rows / 4.0
                                                 : 1;
    pass p = {.options = &j,
              .n_sums = n_sums(&j.work),
              .n_maxima = width,
              .units = {groups->n_units, groups->model == QT_MIXED ? 1 : LANES,
                        rows * per_row * repeats, sizer.used, visit_units}};
    return run_pass(&p, control, out);
}
