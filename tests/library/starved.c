/* Every family and layout, on tidy and untidy rows, with each allocation failing in turn. Link it
   to the static library with -Wl,--wrap=malloc,--wrap=aligned_alloc. */
#include <fenv.h>
#include <math.h>
#include <quantal/fit.h>
#include <stdio.h>
#include <stdlib.h>

enum { N = 60, WIDTH = 4, N_OUTCOMES = 2, MOST = 16 };

static long n_allocations, failing;

void *__real_malloc(size_t), *__real_aligned_alloc(size_t, size_t);

void *__wrap_malloc(size_t size) {
    return ++n_allocations == failing ? NULL : __real_malloc(size);
}

void *__wrap_aligned_alloc(size_t alignment, size_t size) {
    return ++n_allocations == failing ? NULL : __real_aligned_alloc(alignment, size);
}

static double x[WIDTH][N], outcomes[N_OUTCOMES][N], values[WIDTH * N], weights[N];
static int32_t starts[WIDTH + 1], indices[WIDTH * N];

/* Untidy rows have a column that is far from 0, and one that separates. */
static void make_rows(int least, int n_values, int is_untidy) {
    for (int i = 0; i < N; i++) {
        x[0][i] = 1, x[1][i] = sin(i) + 1e7 * is_untidy, x[2][i] = i % 3 == 0, x[3][i] = i % 11 < 2;
        weights[i] = 1 + i % 4;
        for (int k = 0; k < N_OUTCOMES; k++)
            outcomes[k][i] = least + (is_untidy && x[3][i] ? 0 : (i * i / (7 + k) + i) % n_values);
    }
    for (int j = 0, at = 0; j < WIDTH; starts[++j] = at)
        for (int i = 0; i < N; i++)
            if (x[j][i])
                indices[at] = i, values[at++] = x[j][i];
}

/* Gives the first error, or 0. */
static int call_each(qt_model model) {
    const qt_columns several = {sizeof several, QT_COLUMN_MAJOR, N_OUTCOMES, outcomes[0], 0, 0};
    const qt_options options = {.size = sizeof options, .cov_type = QT_HC1, .n_threads = 1};
    double params[N_OUTCOMES][MOST], covariance[MOST * MOST], means[3 * N];
    qt_result fits[] = {{.size = sizeof *fits, .params = params[0], .covariance = covariance},
                        {.size = sizeof *fits, .params = params[1]}};
    int status = qt_fit_outcomes(&model, &several, &options, fits, NULL);
    model.y = outcomes[0];
    if (status >= 0)
        status = qt_fit(&model, &options, fits, NULL);
    if (status >= 0 && status <= QT_FIT_ALIASED)
        status = qt_predict(&model, fits, &options, means, NULL);
    return status < 0 ? status : 0;
}

int main(void) {
    static const struct {
        const char *name;
        int least, n_values, n_levels;
    } FAMILIES[] = {
        {"gaussian", 0, 9, 0},     {"logit", 0, 2, 0},         {"firth", 0, 2, 0},
        {"nb2", 0, 9, 0},          {"truncated-nb1", 1, 9, 0}, {"hurdle-poisson", 0, 5, 0},
        {"inflated-nb2", 0, 5, 0}, {"multinomial", 0, 3, 3},   {"ordered-probit", 0, 3, 3}};
    long n_failures = 0;
    for (size_t f = 0; f < sizeof FAMILIES / sizeof *FAMILIES; f++)
        for (int way = 0; way < 4; way++) {
            make_rows(FAMILIES[f].least, FAMILIES[f].n_values, way / 2);
            const qt_columns dense = {sizeof dense, QT_COLUMN_MAJOR, WIDTH, x[0], 0, 0};
            const qt_columns sparse = {sizeof dense, QT_SPARSE_COLUMNS, WIDTH, values, starts,
                                       indices};
            const qt_model model = {.size = sizeof model,
                                    .family = FAMILIES[f].name,
                                    .n_rows = N,
                                    .x = way % 2 ? &sparse : &dense,
                                    .prob_weights = weights,
                                    .n_levels = FAMILIES[f].n_levels};
            for (long turn = 1;; turn++, n_failures++) {
                n_allocations = 0, failing = turn;
                feclearexcept(FE_ALL_EXCEPT);
                const int status = call_each(model), has_failed = n_allocations >= turn;
                if (status != (has_failed ? QT_FIT_NO_MEMORY : 0) || fetestexcept(FE_ALL_EXCEPT)) {
                    printf("%s, way %d, allocation %ld: %s\n", model.family, way, turn,
                           qt_status_text(status));
                    return 1;
                }
                if (!has_failed)
                    break;
            }
        }
    printf("%ld failed allocations were reported\n", n_failures);
    return 0;
}
