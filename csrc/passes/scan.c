/* A pass that checks the values of each column. */
#include "pass.h"

static void visit(const pass *p, tile *t, double *totals) {
    for (int c = 0; c < t->n_columns; c++) {
        request_burst(&t->next, TILE_ROWS / 8);
        vmask not_finite = {0}, not_whole = {0};
        FOR_EACH_VECTOR (r, t->rows.count) {
            vec size = vec_abs(load(t->columns[c] + r));
            not_finite |= ~(size < __builtin_inf());
            not_whole |= (size < 0x1p52) & ((size + 0x1p52) - 0x1p52 != size);
        }
        if (any(not_finite))
            totals[c] = __builtin_nan("");
        totals[t->n_columns + c] += any(not_whole);
    }
    track_ranges(t, totals + p->n_sums);
}

qt_status ISA(scan)(const qt_problem *problem, const qt_control *control, double *out) {
    int width = total_width(problem);
    pass p = {.problem = problem,
              .n_sums = 2 * width,
              .n_maxima = 2 * width,
              .reads_in_place = true,
              .visit = visit};
    return run_pass(&p, control, out);
}
