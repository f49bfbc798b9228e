/* The functions that the library exports. */
#ifdef _WIN32
#define QT_API __declspec(dllexport)
#else
#define QT_API __attribute__((visibility("default")))
#endif

#include <fenv.h>

#include "outcomes.h"
#include "predict.h"
#include "report.h"
#include "whole.h"

/* Before a C++ program's own constructors, which may fit a model, and before it can fork. */
__attribute__((constructor(101))) static void initialize(void) {
    qt_initialize();
}

/* The caller's floating-point traps, flags and rounding are neither used nor changed. */
static void enter(fenv_t *callers) {
    feholdexcept(callers);
    fesetround(FE_TONEAREST);
}

static int32_t leave(const fenv_t *callers, call *c, int32_t status, char *message) {
    fesetenv(callers);
    return qt_close_call(c, status, message);
}

static bool read_result(call *c, const char *name, const void *given, qt_result *result) {
    /* Its later fields are outputs, so a longer one may hold anything there. */
    qt_result known = {0};
    if (given && *(const size_t *)given > sizeof known && *(const size_t *)given <= MAX_STRUCT) {
        known = *(const qt_result *)given, known.size = sizeof known;
        qt_read_struct(c, name, &known, result, sizeof *result);
        result->size = *(const size_t *)given;
    } else if (!qt_read_struct(c, name, given, result, sizeof *result)) {
        return false;
    }
    return result->params ||
           qt_fail(c, QT_FIT_BAD_ARGUMENT, "%s.params is NULL. Give room for qt_n_params.", name);
}

int32_t qt_n_params(const qt_model *model, char *message) {
    call c;
    qt_open_call(&c, model, NULL);
    return qt_close_call(&c, 0, message) ? c.error : c.n_params;
}

int32_t qt_fit(const qt_model *model, const qt_options *options, qt_result *theirs, char *message) {
    fenv_t callers;
    call c;
    qt_result result = {0};
    enter(&callers);
    if (qt_open_call(&c, model, options) && read_result(&c, "result", theirs, &result)) {
        const qt_column y = doubles(c.model.y, 1);
        if (qt_check_rows(&c) && qt_check_outcome(&c, "y", y, false))
            qt_fit_whole(&c, y, &result);
        result.status = c.error ? c.error : result.status;
        qt_write_result(&result, theirs);
    }
    return leave(&callers, &c, result.status, message);
}

static void fit_outcomes(call *c, const qt_columns *given, qt_result *theirs) {
    qt_columns outcomes;
    qt_result *results;
    if (!qt_read_columns(c, "outcomes", given, &outcomes) || !ZEROS(c, results, outcomes.n_columns))
        return;
    if (outcomes.layout == QT_SPARSE_ROWS || c->model.y) {
        qt_fail(c, QT_FIT_BAD_ARGUMENT, "%s",
                c->model.y ? "model.y is given, but the outcomes take its place. Leave it NULL."
                           : "outcomes is stored by sparse rows. Give it by sparse columns.");
        return;
    }
    /* The caller's array has items of the caller's size. */
    char *item = (char *)theirs;
    for (int j = 0; j < outcomes.n_columns; item += results[j++].size)
        if (!read_result(c, "results", item, results + j))
            return;
    if (qt_check_rows(c) && qt_check_entries(c, "outcomes", &outcomes))
        qt_fit_each(c, &outcomes, results);
    item = (char *)theirs;
    for (int j = 0; j < outcomes.n_columns; item += results[j++].size) {
        results[j].status = c->error ? c->error : results[j].status;
        qt_write_result(results + j, item);
    }
}

int32_t qt_fit_outcomes(const qt_model *model, const qt_columns *outcomes,
                        const qt_options *options, qt_result *results, char *message) {
    fenv_t callers;
    call c;
    enter(&callers);
    if (qt_open_call(&c, model, options))
        fit_outcomes(&c, outcomes, results);
    return leave(&callers, &c, 0, message);
}

static void predict(call *c, const qt_result *given, double *means) {
    qt_result fit;
    if (!read_result(c, "fit", given, &fit))
        return;
    if (fit.status < 0 || fit.status > QT_FIT_ALIASED)
        qt_fail(c, QT_FIT_BAD_ARGUMENT,
                "fit.status is \"%s\", so it has no estimates to predict with.",
                qt_status_text(fit.status));
    else if (!means && c->model.n_rows)
        qt_fail(c, QT_FIT_BAD_ARGUMENT, "means is NULL. Give room for the predictions.");
    else if (qt_check_entries(c, "x", &c->x) && qt_check_entries(c, "z", &c->z))
        qt_predict_means(c, fit.params, means);
}

int32_t qt_predict(const qt_model *model, const qt_result *fit, const qt_options *options,
                   double *means, char *message) {
    fenv_t callers;
    call c;
    enter(&callers);
    if (qt_open_call(&c, model, options))
        predict(&c, fit, means);
    return leave(&callers, &c, 0, message);
}

const char *qt_version(void) {
    return QT_VERSION;
}

const char *qt_status_text(int32_t status) {
    static const char *const TEXTS[] = {
        "interrupted", "out of memory", "bad data", "bad argument", "converged",    "boundary",
        "aliased",     "separated",     "constant", "too few rows", "not converged"};
    const bool is_known = status >= QT_FIT_INTERRUPTED && status <= QT_FIT_NOT_CONVERGED;
    return is_known ? TEXTS[status - QT_FIT_INTERRUPTED] : "unknown";
}
