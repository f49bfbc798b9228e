#include "call.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define DEFAULT_TOLERANCE 1e-6
#define MAX_THREADS 256

bool qt_fail(call *c, qt_fit_status error, const char *format, ...) {
    if (c->error)
        return false;
    c->error = error;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(c->message, sizeof c->message, format, arguments);
    va_end(arguments);
    return false;
}

bool qt_succeeded(call *c, qt_status status) {
    if (status == QT_NO_MEMORY)
        qt_fail(c, QT_FIT_NO_MEMORY, "There is not enough memory. Use fewer columns or threads.");
    else if (status == QT_INTERRUPTED)
        qt_fail(c, QT_FIT_INTERRUPTED, "The work was abandoned, as options.interrupted asked.");
    else if (status)
        qt_fail(c, QT_FIT_BAD_ARGUMENT, "The kernels do not take this model.");
    return !c->error;
}

void *qt_zeros(call *c, size_t count, size_t size) {
    void *memory = count < SIZE_MAX / 2 / size ? qt_take(&c->memory, count * size) : NULL;
    return qt_succeeded(c, memory ? QT_OK : QT_NO_MEMORY) ? memset(memory, 0, count * size) : NULL;
}

bool qt_read_struct(call *c, const char *name, const void *given, void *out, size_t size) {
    memset(out, 0, size);
    if (!given)
        return qt_fail(c, QT_FIT_BAD_ARGUMENT, "%s is NULL, but it is required.", name);
    const size_t theirs = *(const size_t *)given;
    if (theirs <= sizeof(size_t) || theirs > MAX_STRUCT || theirs % sizeof(size_t))
        return qt_fail(c, QT_FIT_BAD_ARGUMENT, "%s.size is not set. Give it sizeof the struct.",
                       name);
    for (size_t i = size; i < theirs; i++)
        if (((const char *)given)[i])
            return qt_fail(c, QT_FIT_BAD_ARGUMENT,
                           "%s sets a field that version %s lacks. Link to a later library.", name,
                           qt_version());
    memcpy(out, given, theirs < size ? theirs : size);
    return true;
}

bool qt_read_columns(call *c, const char *name, const qt_columns *given, qt_columns *m) {
    if (!qt_read_struct(c, name, given, m, sizeof *m))
        return false;
    if (m->layout < QT_ROW_MAJOR || m->layout > QT_SPARSE_COLUMNS)
        return qt_fail(c, QT_FIT_BAD_ARGUMENT, "%s.layout is %d. Give one of the four in fit.h.",
                       name, m->layout);
    if (m->n_columns < 0)
        return qt_fail(c, QT_FIT_BAD_ARGUMENT, "%s.n_columns is negative.", name);
    return true;
}

static bool refuse(call *c, const char *field) {
    return qt_fail(c, QT_FIT_BAD_ARGUMENT, "model.%s has no meaning in the family %s. Leave it 0.",
                   field, c->model.family);
}

static bool read_family(call *c) {
    const qt_model *m = &c->model;
    if (!m->family || !qt_family_named(m->family, &c->traits))
        return qt_fail(c, QT_FIT_BAD_ARGUMENT,
                       "model.family is \"%.40s\", which is unknown. fit.h lists the families.",
                       m->family ? m->family : "");
    const outcome_kind kind = c->traits.kind;
    const bool has_levels = kind == NOMINAL || kind == ORDERED;
    if (m->trials && kind != BINARY && kind != SUCCESSES)
        return refuse(c, "trials");
    if (!m->trials && kind == SUCCESSES)
        return qt_fail(c, QT_FIT_BAD_ARGUMENT, "model.trials is NULL, but this family needs it.");
    const bool needs_power = kind == AMOUNT && !c->traits.family.power;
    if (m->power && !needs_power)
        return refuse(c, "power");
    if (needs_power && !(m->power > 1 && m->power < 2))
        return qt_fail(c, QT_FIT_BAD_ARGUMENT, "model.power is %g. Give one between 1 and 2.",
                       m->power);
    c->traits.family.power += m->power;
    if (m->z && !c->traits.zeros && kind != ORDERED)
        return refuse(c, "z");
    if (m->n_levels && !has_levels)
        return refuse(c, "n_levels");
    if (has_levels && (m->n_levels < 2 || m->n_levels > MAX_PARAMS))
        return qt_fail(c, QT_FIT_BAD_ARGUMENT,
                       "model.n_levels is %.0f. Give the outcome's number of levels, from 2 to %d.",
                       (double)m->n_levels, MAX_PARAMS);
    c->n_levels = (int)m->n_levels;
    return true;
}

static bool count_params(call *c) {
    const int64_t x = c->x.n_columns, z = c->z.n_columns, n_cuts = c->n_levels - 1;
    if (c->traits.kind == ORDERED && is_sparse(&c->z))
        return qt_fail(c, QT_FIT_BAD_ARGUMENT, "z is sparse. In an ordered model, give it dense.");
    if ((!x && c->traits.kind != ORDERED) || (!z && c->model.z && c->traits.zeros))
        return qt_fail(c, QT_FIT_BAD_ARGUMENT, "%s has no columns. Give at least an intercept.",
                       x ? "z" : "x");
    const int64_t count = c->traits.kind == NOMINAL ? x * n_cuts
                          : c->traits.kind == ORDERED
                              ? x + (z + 1) * n_cuts
                              : x + z + (c->traits.zeros && !z) + c->traits.has_alpha;
    c->n_params = (int)count;
    return count <= MAX_PARAMS ||
           qt_fail(c, QT_FIT_BAD_ARGUMENT,
                   "The model has %.0f parameters, and the limit is %d. Use fewer columns.",
                   (double)count, MAX_PARAMS);
}

static bool read_options(call *c, const qt_options *given) {
    qt_options *o = &c->options;
    if (given && !qt_read_struct(c, "options", given, o, sizeof *o))
        return false;
    if (o->cov_type < QT_NONROBUST || o->cov_type > QT_HC1)
        return qt_fail(c, QT_FIT_BAD_ARGUMENT,
                       "options.cov_type is %d. Give QT_NONROBUST, QT_HC0 or QT_HC1.", o->cov_type);
    if (o->n_threads < 0 || o->n_threads > MAX_THREADS)
        return qt_fail(c, QT_FIT_BAD_ARGUMENT, "options.n_threads is %d. Give 0 to %d.",
                       o->n_threads, MAX_THREADS);
    if (!(o->tolerance >= 0 && o->tolerance < 1))
        return qt_fail(c, QT_FIT_BAD_ARGUMENT, "options.tolerance is %g. Give 0, or less than 1.",
                       o->tolerance);
    o->tolerance = o->tolerance ? o->tolerance : DEFAULT_TOLERANCE;
    c->control = (qt_control){.n_threads = o->n_threads ? o->n_threads : qt_max_threads(),
                              .interrupted = o->interrupted,
                              .context = o->context};
    return true;
}

bool qt_open_call(call *c, const qt_model *model, const qt_options *options) {
    *c = (call){0};
    if (!qt_read_struct(c, "model", model, &c->model, sizeof c->model) || !read_family(c))
        return false;
    if (c->model.n_rows < 0)
        return qt_fail(c, QT_FIT_BAD_ARGUMENT, "model.n_rows is negative.");
    return qt_read_columns(c, "x", c->model.x, &c->x) &&
           (!c->model.z || qt_read_columns(c, "z", c->model.z, &c->z)) && count_params(c) &&
           read_options(c, options);
}

static const char *explanation(int32_t status) {
    static const char *const SENTENCES[] = {
        "",
        "The maximum is at a limit: no dispersion, no excess zeros, or a level that has no rows. "
        "The other estimates are those of the simpler model, which is the one to use.",
        "Some columns are combinations of others. They were left out, and their estimates are NaN.",
        "Some outcomes are predicted perfectly, so the estimates that are NaN have no finite "
        "maximum. Drop those columns, or merge rare levels; a logit can use the family firth.",
        "The outcome never varies, so there is nothing to fit.",
        "There are too few rows to estimate the coefficients. Use fewer columns.",
        "No maximum was found. Simplify the model, and check the data for extreme values."};
    return SENTENCES[status];
}

int32_t qt_close_call(call *c, int32_t status, char *message) {
    qt_drain(&c->memory);
    if (message)
        strcpy(message, c->error ? c->message : explanation(status));
    return c->error ? c->error : status;
}
