#include "sample.h"

#include <math.h>
#include <string.h>

#include "../devices.h"

/* A strip has about a cache line from each row, and no more columns than this. */
#define MAX_STRIP 32
#define ROWS_AHEAD 16

static const double ONE = 1;

/* Some rows of a column, which `places` may number in turn. Either may be NULL for no choice. */
static void gather(qt_column column, const int64_t *places, const int64_t *rows, int64_t count,
                   double *restrict out) {
#define READ(code, type)                                                                           \
    case code:                                                                                     \
        if (!rows && !places && column.stride == sizeof(type))                                     \
            for (int64_t i = 0; i < count; i++) {                                                  \
                type value;                                                                        \
                memcpy(&value, column.data + i * (int64_t)sizeof value, sizeof value);             \
                out[i] = (double)value;                                                            \
            }                                                                                      \
        else                                                                                       \
            for (int64_t i = 0; i < count; i++) {                                                  \
                const int64_t row = rows ? rows[i] : i;                                            \
                type value;                                                                        \
                memcpy(&value, column.data + (places ? places[row] : row) * column.stride,         \
                       sizeof value);                                                              \
                out[i] = (double)value;                                                            \
            }                                                                                      \
        break;
    switch (column.type) { QT_EACH_TYPE(READ) }
#undef READ
}

static qt_column packed(const double *values) {
    return (qt_column){(const char *)values, sizeof(double), QT_FLOAT64};
}

static qt_column optional(const sample *s, int which, int64_t first) {
    return packed(s->has_vector[which] ? vector_of(s, which) + first : NULL);
}

static qt_column source_of(const qt_problem *shared, int which) {
    const qt_column sources[] = {shared->y, shared->predictors[0].offset, shared->trials,
                                 shared->freq_weights, shared->prob_weights};
    return sources[which];
}

static int64_t most_rows(const qt_many *job) {
    int64_t most = job->kind == QT_GROUPS ? 0 : job->shared->n_rows;
    for (int64_t g = 0; job->kind == QT_GROUPS && g < job->n_fits; g++) {
        const int64_t size = job->starts[g + 1] - job->starts[g];
        most = size > most && size <= job->max_rows ? size : most;
    }
    return most + (job->kind == QT_CANDIDATES ? most / FEW_CARRIERS : 0);
}

bool qt_open_sample(sample *s, const qt_many *job) {
    const qt_problem *shared = job->shared;
    const char *name = shared->family.name;
    *s = (sample){.job = job, .has_alpha = shared->n_predictors > 1};
    s->kind = !strcmp(name, "count") ? COUNT : !strcmp(name, "gaussian") ? CONTINUOUS : BINARY;
    s->width = shared->designs[0].width + (job->kind == QT_CANDIDATES);
    /* An odd number of cache lines, so that the columns do not compete for the same sets. */
    s->capacity = (most_rows(job) / 8 + 1) / 2 * 16 + 8;
    for (int which = Y; which < SPARE; which++)
        s->has_vector[which] = which == Y || source_of(shared, which).data;
    s->ones = (qt_column){(const char *)&ONE, 0, QT_FLOAT64};
    s->control = (qt_control){.n_threads = 1, .pools = &s->sweeps};

    const size_t n = (size_t)s->width + 1;
    bool has_all = (s->workspace = qt_new_workspace((int)n, (int)n, 1));
#define TAKE(field, count) has_all &= !!(s->field = qt_take(&s->memory, (count) * sizeof *s->field))
    TAKE(lines, (n - 1 + N_VECTORS) * (size_t)s->capacity), TAKE(rows, (size_t)s->capacity);
    TAKE(centres, n), TAKE(highs, n), TAKE(lows, n), TAKE(ranges, 2 * n), TAKE(columns, n);
    TAKE(kept, n), TAKE(is_undecided, n), TAKE(is_held, n), TAKE(null_space, n * n);
    TAKE(start, n), TAKE(held_start, n), TAKE(direction, n), TAKE(totals, 4 * n + n * n);
    TAKE(lower, n * n), TAKE(whitening, n * n), TAKE(inverse, n * n);
    TAKE(fit.params, n), TAKE(fit.estimate, n), TAKE(fit.totals, 1 + n + n * n);
    TAKE(null_totals, 1 + n + n * n), TAKE(others, 1 + n + n * n);
    if (qt_strip_width(job) > 1)
        TAKE(staged.cells,
             (size_t)(qt_strip_width(job) * size_of(job->columns->columns->type) * shared->n_rows));
#undef TAKE
    return has_all;
}

void qt_close_sample(sample *s) {
    qt_free_workspace(s->workspace);
    qt_drain(&s->memory), qt_drain(&s->sweeps);
}

/* Of some consecutive lines, four runs of numbers as qt_scan gives them. */
static const double *scan(sample *s, int first, int count) {
    for (int j = 0; j < count; j++)
        s->columns[j] = packed(column_of(s, first + j));
    const qt_design design = {.columns = s->columns, .width = count};
    const qt_problem lines = {.n_rows = s->n, .n_designs = 1, .designs = &design};
    const qt_status status = qt_scan(&lines, &s->control, s->totals);
    s->failure = status ? status : s->failure;
    return s->totals;
}

static void centre_columns(sample *s, int first, int end) {
    const int count = end - first;
    const double *found = scan(s, first, count);
    for (int j = first; j < end; j++) {
        const double high = found[2 * count + j - first], low = -found[3 * count + j - first];
        const bool has_constant = j && s->highs[0] == s->lows[0] && s->highs[0] != 0;
        const double centre = has_constant && (low > 0 || high < 0) ? low / 2 + high / 2 : 0;
        s->centres[j] = centre, s->highs[j] = high - centre, s->lows[j] = low - centre;
        s->highs[j] += found[j - first];
        for (double *x = column_of(s, j), *last = x + s->n; centre != 0 && x < last; x++)
            *x -= centre;
    }
}

static void count_observations(sample *s) {
    const double *freq = vector_of(s, FREQ_WEIGHTS);
    s->nobs = s->has_vector[FREQ_WEIGHTS] ? 0 : (double)s->n;
    for (int64_t i = 0; s->has_vector[FREQ_WEIGHTS] && i < s->n; i++)
        s->nobs += freq[i];
    s->unit = !s->has_vector[PROB_WEIGHTS];
    if (!s->has_vector[PROB_WEIGHTS])
        return;
    for (int64_t i = 0; i < s->n; i++)
        s->unit += weight_of(s, i);
    s->unit /= s->nobs;
    for (int64_t i = 0; i < s->n; i++)
        vector_of(s, PROB_WEIGHTS)[i] /= s->unit;
}

static void read_shared(sample *s, const int64_t *rows) {
    const qt_problem *shared = s->job->shared;
    const qt_design *design = &shared->designs[0];
    for (int j = 0; j < design->width; j++)
        gather(design->columns[j], design->rows, rows, s->n, column_of(s, j));
    for (int which = s->job->kind == QT_OUTCOMES ? OFFSET : Y; which < SPARE; which++)
        if (s->has_vector[which])
            gather(source_of(shared, which), NULL, rows, s->n, vector_of(s, which));
    if (s->n)
        centre_columns(s, 0, design->width);
    count_observations(s);
    s->holds_shared_rows = !rows, s->has_null_totals = false;
}

/* Move the values that are there to the front, and list their rows. */
static int64_t close_gaps(sample *s, double *values) {
    int64_t count = 0;
    for (int64_t i = 0; i < s->n; i++) {
        s->rows[count] = i, values[count] = values[i];
        count += !isnan(values[i]);
    }
    return count;
}

static void fill_gaps(const sample *s, double *values) {
    const double *freq = s->has_vector[FREQ_WEIGHTS] ? vector_of(s, FREQ_WEIGHTS) : NULL;
    double total = 0, count = 0;
    for (int64_t i = 0; i < s->n; i++)
        if (!isnan(values[i]))
            total += (freq ? freq[i] : 1) * values[i], count += freq ? freq[i] : 1;
    for (int64_t i = 0; i < s->n; i++)
        values[i] = isnan(values[i]) ? total / count : values[i];
}

int qt_strip_width(const qt_many *job) {
    const qt_design *own = job->columns;
    if (!own || adjacent_columns(own->columns, own->width) < own->width || !uses(QT_STAGED_COLUMNS))
        return 1;
    return 64 / size_of(own->columns->type) < MAX_STRIP ? 64 / size_of(own->columns->type)
                                                        : MAX_STRIP;
}

static inline void transpose(const sample *s, qt_column source, int64_t count, int64_t size) {
    const int64_t n = s->job->shared->n_rows, *rows = s->job->columns->rows;
    char *restrict out = s->staged.cells;
    for (int64_t i = 0; i < n; i++) {
        const int64_t ahead = i + ROWS_AHEAD < n ? i + ROWS_AHEAD : i;
        const char *cells = source.data + (rows ? rows[i] : i) * source.stride;
        const char *later = source.data + (rows ? rows[ahead] : ahead) * source.stride;
        __builtin_prefetch(later), __builtin_prefetch(later + count * size - 1);
        for (int64_t j = 0; j < count; j++)
            memcpy(out + (j * n + i) * size, cells + j * size, (size_t)size);
    }
}

void qt_stage_columns(sample *s, int64_t first, int64_t end) {
    s->staged.first = s->staged.end = first;
    if (!s->staged.cells)
        return;
    const qt_column source = s->job->columns->columns[first];
    const int size = size_of(source.type);
    if (size == 1)
        transpose(s, source, end - first, 1);
    else if (size == 2)
        transpose(s, source, end - first, 2);
    else if (size == 4)
        transpose(s, source, end - first, 4);
    else
        transpose(s, source, end - first, 8);
    s->staged.end = end;
}

static void read_own_column(sample *s, int64_t fit) {
    const qt_many *job = s->job;
    const int at = job->kind == QT_OUTCOMES ? s->width + Y : s->width - 1;
    qt_column source = job->columns->columns[fit];
    double *values = column_of(s, at);
    s->n = job->shared->n_rows;
    const bool is_staged = s->staged.first <= fit && fit < s->staged.end;
    if (is_staged) {
        source.stride = size_of(source.type);
        source.data = s->staged.cells + (fit - s->staged.first) * s->n * source.stride;
    }
    gather(source, is_staged ? NULL : job->columns->rows, NULL, s->n, values);
    const bool may_have_gaps = source.type <= QT_FLOAT32 && isnan(scan(s, at, 1)[0]);
    const int64_t *rows = NULL;
    if (may_have_gaps && job->fills_gaps) {
        if (!s->holds_shared_rows)
            read_shared(s, NULL);
        fill_gaps(s, values);
    }
    if (may_have_gaps)
        s->n = close_gaps(s, values), rows = s->n < job->shared->n_rows ? s->rows : NULL;
    if (rows || !s->holds_shared_rows)
        read_shared(s, rows);
    if (job->kind == QT_CANDIDATES && s->n)
        centre_columns(s, at, at + 1);
}

static bool is_in_range(sample *s) {
    const double *found = scan(s, s->width + Y, 1), *y = vector_of(s, Y);
    const bool is_whole = found[1] == 0, has_trials = s->has_vector[TRIALS];
    s->y_high = found[2], s->y_low = -found[3];
    if (isnan(found[0]) || s->kind == CONTINUOUS)
        return !isnan(found[0]);
    bool fits = s->y_low >= 0;
    s->largest = s->kind == COUNT ? s->y_high : NAN,
    s->is_fractional = s->kind == COUNT && !is_whole;
    if (s->kind == COUNT)
        return fits && (is_whole || s->job->shared->family.count == QT_POISSON);
    for (int64_t i = 0; has_trials && i < s->n; i++) {
        fits &= y[i] <= vector_of(s, TRIALS)[i];
        s->largest = fmax(s->largest, vector_of(s, TRIALS)[i]);
    }
    return fits && (has_trials ? is_whole : s->y_high <= 1);
}

void qt_read_sample(sample *s, int64_t fit) {
    const qt_many *job = s->job;
    if (job->kind == QT_GROUPS) {
        s->n = job->starts[fit + 1] - job->starts[fit];
        if (!(s->is_sound = s->n <= job->max_rows))
            return;
        read_shared(s, job->order + job->starts[fit]);
    } else {
        read_own_column(s, fit);
    }
    s->is_sound = !s->n || is_in_range(s);
    s->n_kept = s->width;
    for (int j = 0; j < s->width; j++) {
        s->kept[j] = j, s->is_undecided[j] = false;
        s->is_sound &= !s->n || isfinite(s->highs[j]);
    }
}

void qt_pose(sample *s, qt_family family) {
    qt_pose_rows(s, family, 0, s->n);
}

void qt_pose_rows(sample *s, qt_family family, int64_t first, int64_t count) {
    const bool has_alpha = s->kind == COUNT && (family.count == QT_NB2 || family.count == QT_NB1);
    const int width = s->n_kept, n = width + has_alpha;
    s->ranges[width] = 1, s->ranges[n + width] = -1;
    for (int c = 0; c < width; c++) {
        s->columns[c] = packed(column_of(s, s->kept[c]) + first);
        s->ranges[c] = s->highs[s->kept[c]], s->ranges[n + c] = -s->lows[s->kept[c]];
    }
    s->designs[0] = (qt_design){.columns = s->columns, .width = width};
    s->designs[1] = (qt_design){.columns = &s->ones, .width = 1};
    s->predictors[0] = (qt_predictor){.width = width, .offset = optional(s, OFFSET, first)};
    s->predictors[1] = (qt_predictor){.design = 1, .width = 1, .start = width};
    s->problem = (qt_problem){family,
                              count,
                              1 + has_alpha,
                              1 + has_alpha,
                              n,
                              s->designs,
                              s->predictors,
                              optional(s, Y, first),
                              optional(s, TRIALS, first),
                              optional(s, FREQ_WEIGHTS, first),
                              optional(s, PROB_WEIGHTS, first),
                              {0}};
}

bool qt_sweep_sample(sample *s, const double *params, qt_matrix matrix) {
    const qt_sweep_options options = {.matrix = matrix};
    const qt_status status = qt_sweep(&s->problem, params, &options, &s->control, s->totals);
    s->failure = status ? status : s->failure;
    return !status;
}

const double *qt_combine(const sample *s, const double *b, int64_t n_rows) {
    double *restrict out = memset(vector_of(s, SPARE), 0, (size_t)n_rows * sizeof(double));
    for (int j = 0; j < s->width; j++) {
        const double *restrict x = column_of(s, j), factor = b[j];
        for (int64_t i = 0; factor != 0 && i < n_rows; i++)
            out[i] += factor * x[i];
    }
    return out;
}

void qt_swap_rows(sample *s, int64_t i, int64_t j) {
    for (int line = 0; line < s->width + N_VECTORS; line++)
        if (line < s->width || line == s->width + SPARE || s->has_vector[line - s->width]) {
            double *values = column_of(s, line), first = values[i];
            values[i] = values[j], values[j] = first;
        }
    s->holds_shared_rows = s->has_null_totals = false;
}
