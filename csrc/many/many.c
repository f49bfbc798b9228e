/* Sharing out the fits among the threads. */
#include <fenv.h>
#include <stdatomic.h>

#include "../threads.h"
#include "fit.h"

/* A thread takes fits of about so many rows at once, and asks about interruption after so many. */
#define ROWS_PER_TURN 4096
#define ROWS_BETWEEN_POLLS (1 << 18)

typedef struct {
    const qt_many *job;
    const qt_control *control;
    const qt_many_results *results;
    int64_t turn;
    _Atomic int64_t next;
    _Atomic qt_status status;
} queue;

static void work(queue *q, bool polls) {
    const qt_many *job = q->job;
    sample s;
    fenv_t callers, ours;
    feholdexcept(&callers);
    if (!qt_open_sample(&s, job))
        q->status = QT_NO_MEMORY;
    int64_t first, unpolled = 0;
    while (q->status == QT_OK && (first = atomic_fetch_add(&q->next, q->turn)) < job->n_fits) {
        for (int64_t fit = first; fit < first + q->turn && fit < job->n_fits; fit++) {
            qt_fit_one(&s, fit, q->results);
            unpolled += s.n + 1;
        }
        if (s.failure)
            q->status = s.failure;
        if (polls && unpolled > ROWS_BETWEEN_POLLS) {
            fegetenv(&ours), fesetenv(&callers);
            if (q->control->interrupted())
                q->status = QT_INTERRUPTED;
            fesetenv(&ours), unpolled = 0;
        }
    }
    qt_close_sample(&s);
    fesetenv(&callers);
}

qt_status qt_fit_many(const qt_many *job, const qt_control *control,
                      const qt_many_results *results) {
    if (!job->n_fits)
        return QT_OK;
    const int64_t each = job->kind == QT_GROUPS
                             ? (job->starts[job->n_fits] - job->starts[0]) / job->n_fits
                             : job->shared->n_rows;
    queue q = {job, control, results, 1 + ROWS_PER_TURN / (each + 16), 0, QT_OK};
    const int64_t n_turns = (job->n_fits + q.turn - 1) / q.turn;
    const int team =
        qt_claim_threads(n_turns < control->n_threads ? (int)n_turns : control->n_threads);
    OMP(omp parallel num_threads(team) if (team > 1))
    work(&q, control->interrupted && qt_thread_number() == 0);
    qt_release_threads(team);
    return q.status;
}
