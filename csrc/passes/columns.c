/* A pass that writes out the columns as a tile has them. */
#include "pass.h"

static void visit(const pass *p, tile *t, double *totals) {
    double *lines = *(double *const *)p->options;
    for (int c = 0; c < t->n_columns; c++) {
        const double *x = t->columns[c];
        vec sum = {0};
        FOR_EACH_VECTOR (r, t->n_rows)
            sum += only_if(lane_numbers() < (double)(t->n_rows - r), load(x + r));
        totals[c] += lane_sum(sum);
        if (lines)
            memcpy(lines + c * p->problem->n_rows + t->first, x, (size_t)t->n_rows * sizeof *x);
    }
}

qt_status ISA(columns)(const qt_problem *problem, const qt_control *control, double *totals,
                       double *lines) {
    pass p = {
        .problem = problem, .options = &lines, .n_sums = total_width(problem), .visit = visit};
    return run_pass(&p, control, totals);
}
