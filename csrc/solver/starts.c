/* Series of fits to one problem: from several starts, and along a profile. */
#include <stdatomic.h>

#include "../devices.h"
#include "../threads.h"
#include "workspace.h"

/* Threads share out the starts, and not each sweep's rows, if those are many and these few. */
#define FEW_STARTS 4
#define MAX_CELLS_APART (1 << 16)

/* The starts depend on the incumbent alone, so their results do not on the thread count. */
static qt_status side_by_side(const qt_problem *problem, const qt_maximize_options *options,
                              int n_threads, int n_starts, qt_solution *solutions) {
    _Atomic qt_status failure = QT_OK;
    const int team = qt_claim_threads(n_threads < n_starts ? n_threads : n_starts);
    OMP(omp parallel num_threads(team) if (team > 1)) {
        qt_workspace *w = qt_new_workspace(problem->n_params, total_width(problem), 1);
        const qt_control alone = {.n_threads = 1};
        OMP(omp for schedule(dynamic))
        for (int i = n_starts - 1; i >= 0; i--) {
            qt_status status =
                w ? qt_maximize(problem, options, &alone, w, solutions + i) : QT_NO_MEMORY;
            if (status != QT_OK)
                failure = status;
        }
        qt_free_workspace(w);
    }
    qt_release_threads(team);
    return failure;
}

qt_status qt_maximize_starts(const qt_problem *problem, const qt_maximize_options *options,
                             const qt_control *control, qt_workspace *w, int n_starts,
                             qt_solution *solutions) {
    qt_status status = n_starts ? qt_maximize(problem, options, control, w, solutions) : QT_OK;
    if (n_starts < 2 || status != QT_OK)
        return status;
    qt_maximize_options later = *options;
    later.ranges = options->ranges ? options->ranges : w->ranges;
    if (solutions->outcome == QT_CONVERGED && uses(QT_DROPPING_STARTS))
        later.incumbent = solutions;
    if (n_starts > FEW_STARTS && problem->n_rows * problem->n_params <= MAX_CELLS_APART &&
        uses(QT_PARALLEL_STARTS))
        return side_by_side(problem, &later, control->n_threads, n_starts - 1, solutions + 1);
    for (int i = 1; i < n_starts && status == QT_OK; i++)
        status = qt_maximize(problem, &later, control, w, solutions + i);
    return status;
}

qt_status qt_trace_profile(const qt_problem *problem, const qt_maximize_options *options,
                           const qt_control *control, qt_workspace *w, int n_points,
                           qt_solution *solutions) {
    qt_maximize_options each = *options;
    qt_status status = QT_OK;
    for (int i = 0; i < n_points && status == QT_OK; i++) {
        for (int j = 0; i && j < problem->n_params; j++)
            if (!options->is_held || !options->is_held[j])
                solutions[i].params[j] = solutions[i - 1].estimate[j];
        status = qt_maximize(problem, &each, control, w, solutions + i);
        each.ranges = each.ranges ? each.ranges : w->ranges;
    }
    return status;
}
