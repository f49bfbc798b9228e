/* Compares the core, on each instruction set that it can run, with the values that make_values.py
   stored. It needs no Python, and so runs under an emulator. Usage: check_core values.txt */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "solver/solver.h"

enum { N_ROWS = 150, WIDTH = 14, GROUP = 5, N_GROUPS = N_ROWS / GROUP, N_CODES = 7, MOST = 64 };
/* Sweeps repeat the rows, so that they have many tiles and both threads have work. */
enum { REPEATS = 100, ALL_ROWS = N_ROWS * REPEATS };

static FILE *file;
static char label[64];
static int n_checks, n_failures;
static double x[ALL_ROWS][WIDTH], y[ALL_ROWS];
static const qt_control ALONE = {.n_threads = 1}, TOGETHER = {.n_threads = 2};

static void stop(const char *reason) {
    printf("%s: %s\n", label, reason);
    exit(2);
}

static void read_word(char word[64]) {
    if (fscanf(file, "%63s", word) != 1)
        stop("the file ends early");
}

static double number(void) {
    char word[64];
    read_word(word);
    return strtod(word, NULL);
}

#define READ(array, count)                                                                         \
    for (int at = 0, end = (count); at < end; at++)                                                \
    (array)[at] = number()

static void run(qt_status status) {
    if (status != QT_OK)
        stop("the core refused");
}

static void expect(const char *what, double found, double expected, double allowed) {
    n_checks++;
    if (!(fabs(found - expected) <= allowed) && n_failures++ < 40)
        printf("%s, %s, %s: %.17g is not %.17g\n", qt_current_isa(), label, what, found, expected);
}

static void expect_all(const char *what, const double *found, const double *expected, int count,
                       double scale, double tolerance) {
    double size = 0;
    for (int i = 0; i < count; i++)
        size = fmax(size, fabs(expected[i]));
    for (int i = 0; i < count; i++)
        expect(what, found[i] / scale, expected[i], tolerance * size);
}

static void check_function(void) {
    int count = (int)number();
    double ulps = number(), points[MOST], expected[MOST], found[MOST];
    for (int i = 0; i < count; i++)
        points[i] = number(), expected[i] = number();
    if (!qt_apply(label, points, count, found))
        stop("there is no such function");
    for (int i = 0; i < count; i++)
        expect("value", found[i], expected[i],
               ulps * (nextafter(fabs(expected[i]), INFINITY) - fabs(expected[i])));
}

static const qt_column *columns_of_x(void) {
    static qt_column columns[WIDTH];
    for (int c = 0; c < WIDTH; c++)
        columns[c] = (qt_column){(const char *)&x[0][c], sizeof x[0], QT_FLOAT64};
    return columns;
}

static const qt_sparse_block *factor(void) {
    static int8_t codes[ALL_ROWS];
    static const int32_t column_of[N_CODES] = {-1, 0, 1, 2, 3, 4, 5};
    static const qt_sparse_block block = {.indices = {(const char *)codes, 1, QT_INT8},
                                          .n_stored = ALL_ROWS,
                                          .most_per_row = 1,
                                          .n_indices = N_CODES,
                                          .column_of = column_of};
    for (int r = 0; r < ALL_ROWS; r++)
        codes[r] = (int8_t)(r % N_ROWS % N_CODES);
    return &block;
}

static qt_design designs[4];

static qt_problem read_problem(void) {
    static char family[64];
    static qt_predictor predictors[4];
    int v[7];
    read_word(family);
    READ(v, 6);
    qt_problem p = {.family = {family, v[0], v[1], v[2], .base = v[3]},
                    .n_rows = ALL_ROWS,
                    .n_params = v[4],
                    .n_designs = v[5],
                    .designs = designs,
                    .predictors = predictors,
                    .y = {(const char *)y, sizeof *y, QT_FLOAT64}};
    for (int d = 0; d < p.n_designs; d++)
        designs[d] = (qt_design){.columns = columns_of_x(), .width = (int)number()};
    p.n_predictors = (int)number();
    for (int k = 0; k < p.n_predictors; k++) {
        READ(v, 7);
        predictors[k] = (qt_predictor){v[0], v[1], v[2], v[3], v[4], v[5], .sparse = v[6]};
    }
    if (predictors->sparse)
        designs->sparse_blocks = factor(), designs->n_sparse_blocks = 1,
        designs->sparse_width = N_CODES - 1;
    READ(y, N_ROWS);
    for (int r = N_ROWS; r < ALL_ROWS; r++)
        y[r] = y[r - N_ROWS];
    return p;
}

typedef struct {
    double params[MOST], totals[1 + MOST], product[MOST];
} stored;

static stored read_totals(int n) {
    stored s;
    READ(s.params, n);
    READ(s.totals, 1 + n);
    READ(s.product, n);
    return s;
}

static void expect_totals(const char *what, const double *out, const stored *s, int n,
                          double scale) {
    expect_all(what, out, s->totals, 1, scale, 1e-12);
    expect_all(what, out + 1, s->totals + 1, n, scale, 1e-11);
}

static void expect_matrix(const char *what, const double *matrix, const stored *s, int n,
                          double scale, double tolerance) {
    double product[MOST] = {0};
    for (int i = 0; i < n * n; i++)
        product[i / n] += matrix[i] / (1 + i % n);
    expect_all(what, product, s->product, n, scale, tolerance);
}

static void check_effects(qt_problem p, const double *params) {
    static double out[MOST * MOST];
    int equation_of[4], no_pushes[MOST] = {0};
    double shifts[MOST] = {0}, means[MOST];
    qt_effect_options options = {.n_outcomes = (int)number(), .n_scenarios = 1, .shifts = shifts};
    if (!options.n_outcomes)
        return;
    options.n_equations = (int)number();
    options.equation_of = equation_of, options.first_push = no_pushes;
    READ(equation_of, p.n_predictors);
    READ(means, options.n_outcomes);
    designs[p.n_designs++] = (qt_design){.columns = columns_of_x(), .width = 1};
    run(qt_effects(&p, params, &options, &TOGETHER, out));
    for (int j = 0; j < options.n_outcomes; j++)
        expect_all("mean", out + j * (1 + options.n_equations + p.n_params), means + j, 1, REPEATS,
                   1e-11);
}

/* The same values from a table of columns, with gaps that each skip a whole repeat of the rows. */
static void check_chosen_rows(qt_problem p, const stored *s) {
    static double by_column[WIDTH][ALL_ROWS], out[MOST * MOST];
    static int64_t numbers[ALL_ROWS];
    qt_column columns[WIDTH];
    qt_design chosen[4];
    for (int r = 0; r < ALL_ROWS; r++) {
        numbers[r] = (r + N_ROWS * (r / 23 + r / 37)) % ALL_ROWS;
        for (int c = 0; c < WIDTH; c++)
            by_column[c][r] = x[r][c];
    }
    for (int c = 0; c < WIDTH; c++)
        columns[c] = (qt_column){(const char *)by_column[c], sizeof(double), QT_FLOAT64};
    for (int d = 0; d < p.n_designs; d++)
        chosen[d] = p.designs[d], chosen[d].columns = columns, chosen[d].rows = numbers;
    p.designs = chosen;
    run(qt_sweep(&p, s->params, &(qt_sweep_options){.matrix = QT_OBSERVED}, &TOGETHER, out));
    expect_totals("chosen rows", out, s, p.n_params, REPEATS);
}

#ifdef COUNTS_ALLOCATIONS
/* The linker sends the core's calls here. */
static _Atomic int n_allocations;
void *__real_malloc(size_t), *__real_calloc(size_t, size_t), *__real_aligned_alloc(size_t, size_t);

void *__wrap_malloc(size_t size) {
    n_allocations++;
    return __real_malloc(size);
}

void *__wrap_calloc(size_t count, size_t size) {
    n_allocations++;
    return __real_calloc(count, size);
}

void *__wrap_aligned_alloc(size_t alignment, size_t size) {
    n_allocations++;
    return __real_aligned_alloc(alignment, size);
}
#else
static const int n_allocations = 0;
#endif

/* The sweep has been checked, so a point at which its score vanishes is the maximum. */
static void check_maximum(const qt_problem *p, const stored *s) {
    static double params[MOST], totals[MOST * MOST], estimates[2][MOST];
    const int n = p->n_params;
    const qt_maximize_options options = {
        .max_steps = 50, .tolerance = 1e-6, .sensitivity = 1, .unit = 1, .radius = 8, .growth = 2};
    qt_workspace *workspace = qt_new_workspace(n, total_width(p), TOGETHER.n_threads);
    if (!workspace)
        stop("there is no memory");
    for (int turn = 0; turn < 2; turn++) {
        const int before = n_allocations;
        qt_solution found = {.params = params, .totals = totals, .estimate = estimates[turn]};
        memcpy(params, s->params, sizeof params);
        run(qt_maximize(p, &options, &TOGETHER, workspace, &found));
        expect("outcome", found.outcome, QT_CONVERGED, 0);
        if (turn)
            expect("allocations in a used workspace", n_allocations - before, 0, 0);
    }
    qt_free_workspace(workspace);
    expect("second fit", memcmp(estimates[0], estimates[1], sizeof estimates[0]), 0, 0);
    run(qt_sweep(p, estimates[0], &(qt_sweep_options){.matrix = QT_OBSERVED}, &ALONE, totals));
    for (int j = 0; j < n; j++)
        expect("score at the maximum", totals[1 + j] / sqrt(totals[1 + n + j * (n + 1)]), 0, 1e-8);
}

static void check_sweep(void) {
    static double out[MOST * MOST], again[MOST * MOST], each[ALL_ROWS];
    const qt_problem p = read_problem();
    const int n = p.n_params;
    const stored s = read_totals(n);
    qt_sweep_options options = {.matrix = QT_OBSERVED};
    run(qt_sweep(&p, s.params, &options, &ALONE, out));
    expect_totals("sweep", out, &s, n, REPEATS);
    expect_matrix("information", out + 1 + n, &s, n, REPEATS, 1e-11);
    run(qt_sweep(&p, s.params, &options, &TOGETHER, again));
    expect("threads", memcmp(out, again, (size_t)(1 + n + n * n) * sizeof *out), 0, 0);

    options.single_matrix = true;
    run(qt_sweep(&p, s.params, &options, &TOGETHER, out));
    expect_totals("single matrix: sweep", out, &s, n, REPEATS);
    expect_matrix("single matrix: information", out + 1 + n, &s, n, REPEATS, 1e-6);
    run(qt_sweep(&p, s.params, &(qt_sweep_options){0}, &TOGETHER, out));
    expect_totals("score alone", out, &s, n, REPEATS);

    run(qt_rows(&p, s.params, &(qt_row_outputs){.loglike = each}, &TOGETHER));
    double total = 0;
    for (int r = ALL_ROWS - N_ROWS; r < ALL_ROWS; r++)
        total += each[r];
    expect_all("rows", &total, s.totals, 1, 1, 1e-12);
    check_chosen_rows(p, &s);
    check_effects(p, s.params);
    if (!strcmp(label, "probit") || !strcmp(label, "nb2"))
        check_maximum(&p, &s);
}

static const int64_t *group_starts(void) {
    static int64_t starts[N_GROUPS + 1];
    for (int g = 0; g <= N_GROUPS; g++)
        starts[g] = g * GROUP;
    return starts;
}

static void check_choice(void) {
    static const int32_t place[] = {0, 1, 2};
    int32_t classes[N_ROWS], lambda_of[GROUP], columns[2], shapes[2], spreads[4], bases[2];
    int64_t events[N_GROUPS], numbers[N_GROUPS];
    qt_groups g = {.model = (qt_choice_model)number(), .n_units = N_GROUPS, .place = place};
    const qt_design design = {.columns = columns_of_x() + 1, .width = 3};
    const int n = (int)number();
    const qt_problem p = {.n_rows = N_ROWS, .n_designs = 1, .designs = &design, .n_params = n};
    READ(classes, N_ROWS);
    READ(events, N_GROUPS);
    READ(lambda_of, g.n_classes = (int)number());
    READ(columns, g.n_random = (int)number());
    READ(shapes, g.n_random);
    READ(spreads, 2 * g.n_random);
    READ(bases, g.n_random);
    if (g.n_random)
        g.n_draws = (int)number(), g.seed = (uint64_t)number();
    for (int unit = 0; unit < N_GROUPS; unit++)
        numbers[unit] = unit;
    g.starts = group_starts(), g.first_event = events, g.numbers = numbers;
    g.mean_rows = g.most_rows = GROUP, g.most_flips = GROUP / 2;
    g.classes = classes, g.lambda_of = lambda_of, g.points_stride = (g.n_draws + 7) / 8 * 8;
    g.random_columns = columns, g.shapes = shapes, g.spreads = spreads, g.bases = bases;

    const stored s = read_totals(n);
    double out[MOST], matrix[MOST];
    run(qt_grouped_sweep(&p, &g, s.params, true, &TOGETHER, out, NULL));
    for (int i = 0, at = 1 + n; i < n; i++)
        for (int j = 0; j <= i; j++)
            matrix[i * n + j] = matrix[j * n + i] = out[at++];
    expect_totals("grouped sweep", out, &s, n, 1);
    expect_matrix("information", matrix, &s, n, 1, 1e-11);
}

static void check_intercept(void) {
    qt_problem p = read_problem();
    p.n_rows = N_ROWS;
    const int n = p.n_params + 1, n_nodes = (int)number();
    double table[3 * MOST], params[MOST], expected[MOST], out[MOST * MOST];
    READ(table, 3 * n_nodes);
    READ(params, n);
    READ(expected, 1 + n);
    const qt_intercepts rule = {N_GROUPS,
                                group_starts(),
                                NULL,
                                n_nodes,
                                table,
                                table + n_nodes,
                                table + 2 * n_nodes,
                                .hessian = true,
                                .tolerance = 1e-4};
    run(qt_intercept_sweep(&p, &rule, params, &TOGETHER, out));
    expect_all("integral", out, expected, 1 + n, 1, 1e-11);
}

static void check_algebra(bool is_lasso) {
    double matrix[WIDTH * WIDTH], factor[WIDTH * WIDTH], slope[WIDTH], penalty[WIDTH];
    double expected[WIDTH], found[WIDTH] = {0};
    int32_t members[WIDTH];
    READ(matrix, WIDTH * WIDTH);
    READ(slope, WIDTH);
    for (int j = 0; j < WIDTH && is_lasso; j++)
        penalty[j] = j ? penalty[0] : number();
    READ(expected, WIDTH);
    if (is_lasso)
        run(qt_solve_lasso(&(qt_lasso){WIDTH, 0, matrix, members, factor}, slope, penalty, found));
    else if (qt_cholesky(WIDTH, matrix, factor))
        qt_cholesky_solve(WIDTH, factor, slope, found);
    expect_all("solution", found, expected, WIDTH, 1, 1e-11);
}

static void check_record(const char *kind) {
    static const struct {
        const char *kind;
        void (*check)(void);
    } LABELLED[] = {{"function", check_function},
                    {"sweep", check_sweep},
                    {"choice", check_choice},
                    {"intercept", check_intercept}};
    for (size_t i = 0; i < sizeof LABELLED / sizeof *LABELLED; i++)
        if (!strcmp(kind, LABELLED[i].kind)) {
            read_word(label);
            LABELLED[i].check();
            return;
        }
    strcpy(label, kind);
    if (!strcmp(kind, "cholesky") || !strcmp(kind, "lasso")) {
        check_algebra(!strcmp(kind, "lasso"));
        return;
    }
    if (strcmp(kind, "data"))
        stop("no record is of that kind");
    for (int r = 0; r < ALL_ROWS; r++)
        for (int c = 0; c < WIDTH; c++)
            x[r][c] = r < N_ROWS ? number() : x[r - N_ROWS][c];
}

int main(int argc, char **argv) {
    if (argc != 2 || !(file = fopen(argv[1], "r")))
        stop("give the path of values.txt");
    qt_initialize();
    for (int i = 0; qt_isa_name(i); i++) {
        qt_select_isa(qt_isa_name(i));
        rewind(file);
        n_checks = 0;
        for (char kind[64]; fscanf(file, "%63s", kind) == 1;)
            check_record(kind);
        printf("%s, OpenMP %d: %d values checked\n", qt_current_isa(), qt_openmp_version(),
               n_checks);
    }
    printf("%d failures\n", n_failures);
    return n_failures || !n_checks;
}
