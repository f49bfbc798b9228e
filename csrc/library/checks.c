/* The caller's values. A message names the first that is wrong; rows and columns count from 0. */
#include <float.h>
#include <math.h>

#include "call.h"

bool qt_check_entries(call *c, const char *name, const qt_columns *m) {
    const int64_t n_rows = c->model.n_rows;
    const bool by_row = m->layout == QT_SPARSE_ROWS;
    const int64_t n_lines = by_row ? n_rows : m->n_columns,
                  n_places = by_row ? m->n_columns : n_rows;
    if (!is_sparse(m))
        return m->values || !n_rows || !m->n_columns ||
               qt_fail(c, QT_FIT_BAD_ARGUMENT, "%s.values is NULL, but it is required.", name);
    if (!m->starts || (m->starts[n_lines] && !(m->indices && m->values)))
        return qt_fail(c, QT_FIT_BAD_ARGUMENT,
                       "%s is sparse, so it needs its values, starts and indices.", name);
    for (int64_t i = 0; i <= n_lines; i++)
        if (i ? m->starts[i] < m->starts[i - 1] : m->starts[0] != 0)
            return qt_fail(c, QT_FIT_BAD_DATA,
                           "%s.starts[%.0f] is %d, but starts must begin at 0 and never fall.",
                           name, (double)i, m->starts[i]);
    int32_t *after_last; /* for each place, one more than the latest entry that has it */
    if (!ZEROS(c, after_last, n_places))
        return false;
    for (int64_t i = 0; i < n_lines; i++)
        for (int32_t at = m->starts[i]; at < m->starts[i + 1]; at++) {
            const int32_t place = m->indices[at];
            if (place < 0 || place >= n_places)
                return qt_fail(c, QT_FIT_BAD_DATA,
                               "%s.indices[%d] is %d, but there are %.0f %s. Count them from 0.",
                               name, at, place, (double)n_places, by_row ? "columns" : "rows");
            if (after_last[place] > m->starts[i])
                return qt_fail(c, QT_FIT_BAD_DATA,
                               "%s.indices[%d] repeats an earlier entry's place. Add the two up.",
                               name, at);
            after_last[place] = at + 1;
        }
    return true;
}

/* A block at a time, in a loop that has no exit and so can be vectorised. */
static int64_t first_not_finite(const double *values, int64_t count) {
    enum { BLOCK = 1024, WIDTH = 8 };
    int64_t first = 0;
    for (double zeros[WIDTH] = {0}, total = 0; first + BLOCK <= count; first += BLOCK) {
        for (int i = 0; i < BLOCK; i += WIDTH)
            for (int j = 0; j < WIDTH; j++)
                zeros[j] += 0 * values[first + i + j];
        for (int j = 0; j < WIDTH; j++)
            total += zeros[j];
        if (total != 0)
            break;
    }
    while (first < count && isfinite(values[first]))
        first++;
    return first;
}

static bool check_matrix(call *c, const char *name, const qt_columns *m) {
    const int64_t n_rows = c->model.n_rows, width = m->n_columns;
    if (!qt_check_entries(c, name, m))
        return false;
    const bool by_row = m->layout == QT_ROW_MAJOR || m->layout == QT_SPARSE_ROWS;
    const int64_t count = is_sparse(m) ? m->starts[by_row ? n_rows : width] : n_rows * width;
    const int64_t at = first_not_finite(m->values, count), length = by_row ? width : n_rows;
    if (at == count)
        return true;
    int64_t line = is_sparse(m) ? 0 : at / length;
    while (is_sparse(m) && m->starts[line + 1] <= at)
        line++;
    const int64_t place = is_sparse(m) ? m->indices[at] : at % length;
    return qt_fail(c, QT_FIT_BAD_DATA, "%s is %g in row %.0f, column %.0f. Drop or fill that row.",
                   name, m->values[at], (double)(by_row ? line : place),
                   (double)(by_row ? place : line));
}

static bool check_vector(call *c, const char *name, const double *values, double least,
                         bool is_whole, const char *wanted) {
    for (int64_t i = 0; values && i < c->model.n_rows; i++)
        if (!isfinite(values[i]) || values[i] < least ||
            (is_whole && values[i] != floor(values[i])))
            return qt_fail(c, QT_FIT_BAD_DATA, "%s is %g in row %.0f, but it must be %s.", name,
                           values[i], (double)i, wanted);
    return true;
}

bool qt_check_rows(call *c) {
    const qt_model *m = &c->model;
    return check_matrix(c, "x", &c->x) && check_matrix(c, "z", &c->z) &&
           check_vector(c, "offset", m->offset, -INFINITY, false, "finite") &&
           check_vector(c, "freq_weights", m->freq_weights, 0, false, "finite and not negative") &&
           check_vector(c, "prob_weights", m->prob_weights, 0, false, "finite and not negative") &&
           check_vector(c, "trials", m->trials, 1, true, "a whole number of 1 or more");
}

typedef struct {
    double least, most;
    bool is_whole;
    const char *text;
} outcome_range;

static outcome_range range_of(const call *c) {
    const qt_traits *t = &c->traits;
    switch (t->kind) {
    case CONTINUOUS:
        return (outcome_range){-INFINITY, INFINITY, false, "a finite number"};
    case AMOUNT:
        return t->family.power < 2
                   ? (outcome_range){0, INFINITY, false, "finite and not negative"}
                   : (outcome_range){DBL_MIN, INFINITY, false, "finite and positive"};
    case PROPORTION:
        return (outcome_range){DBL_MIN, 1 - DBL_EPSILON / 2, false, "strictly between 0 and 1"};
    case BINARY:
    case SUCCESSES:
        return c->model.trials ? (outcome_range){0, 0, true, "a whole number from 0 to its trials"}
                               : (outcome_range){0, 1, false, "0 or 1, or a share between them"};
    case COUNT:
        if (t->is_truncated)
            return (outcome_range){1, INFINITY, true, "a whole number of 1 or more"};
        return t->family.count == QT_POISSON && !t->zeros
                   ? (outcome_range){0, INFINITY, false, "a finite number of 0 or more"}
                   : (outcome_range){0, INFINITY, true, "a whole number of 0 or more"};
    default:
        return (outcome_range){0, c->n_levels - 1, true, "a whole number from 0 to n_levels - 1"};
    }
}

bool qt_check_outcome(call *c, const char *name, qt_column y, bool may_have_gaps) {
    const outcome_range range = range_of(c);
    if (!y.data && c->model.n_rows)
        return qt_fail(c, QT_FIT_BAD_ARGUMENT, "model.y is NULL, but it is required.");
    for (int64_t i = 0; i < c->model.n_rows; i++) {
        const double value = value_at(y, i);
        const double most = c->model.trials ? c->model.trials[i] : range.most;
        const bool fits = isfinite(value) && value >= range.least && value <= most &&
                          (!range.is_whole || value >= 0x1p52 || value == (double)(int64_t)value);
        if (!fits && !(may_have_gaps && isnan(value)))
            return qt_fail(c, QT_FIT_BAD_DATA,
                           "%s is %g in row %.0f, but in the family %s it must be %s.", name, value,
                           (double)i, c->model.family, range.text);
    }
    return true;
}
