/* What an R package needs between .Call and qt_fit. */
#include <Rinternals.h>
#include <quantal/fit.h>

SEXP fit_in_quantal(SEXP family, SEXP x, SEXP y) {
    qt_columns design = {sizeof design, QT_COLUMN_MAJOR, Rf_ncols(x), REAL(x), NULL, NULL};
    qt_model model = {.size = sizeof model,
                      .family = CHAR(Rf_asChar(family)),
                      .n_rows = Rf_nrows(x),
                      .x = &design,
                      .y = REAL(y)};
    char message[QT_MESSAGE_SIZE];
    const int n = qt_n_params(&model, message);
    if (n < 0)
        Rf_error("%s", message);

    SEXP found = PROTECT(Rf_mkNamed(VECSXP, (const char *[]){"coefficients", "vcov", ""}));
    qt_result fit = {.size = sizeof fit};
    fit.params = REAL(SET_VECTOR_ELT(found, 0, Rf_allocVector(REALSXP, n)));
    fit.covariance = REAL(SET_VECTOR_ELT(found, 1, Rf_allocMatrix(REALSXP, n, n)));
    if (qt_fit(&model, NULL, &fit, message) < 0)
        Rf_error("%s", message);
    if (fit.status != QT_FIT_CONVERGED)
        Rf_warning("%s", message);
    UNPROTECT(1);
    return found;
}
