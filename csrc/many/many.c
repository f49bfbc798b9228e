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
    int team;
    _Atomic int64_t next;
    _Atomic qt_status status;
} queue;

/* Gives the number of fits. Turns get shorter towards the end, so that the threads end together. */
static int64_t take_turn(queue *q, int64_t *first) {
    int64_t count;
    *first = q->next;
    do {
        const int64_t left = q->job->n_fits - *first, share = (left + q->team - 1) / q->team;
        count = q->turn < (share + 1) / 2 ? q->turn : (share + 1) / 2;
    } while (!atomic_compare_exchange_weak(&q->next, first, *first + count));
    return count;
}

static void work(queue *q, bool polls) {
    const int strip = qt_strip_width(q->job);
    sample s;
    fenv_t callers, ours;
    feholdexcept(&callers);
    if (!qt_open_sample(&s, q->job))
        q->status = QT_NO_MEMORY;
    int64_t first, count, unpolled = 0;
    while (q->status == QT_OK && (count = take_turn(q, &first)))
        for (int64_t i = 0; i < count && q->status == QT_OK; i++) {
            if (i % strip == 0)
                qt_stage_columns(&s, first + i, first + (i + strip < count ? i + strip : count));
            qt_fit_one(&s, first + i, q->results);
            if (s.failure)
                q->status = s.failure;
            if (polls && (unpolled += s.n + 1) > ROWS_BETWEEN_POLLS) {
                fegetenv(&ours), fesetenv(&callers);
                if (q->control->interrupted(q->control->context))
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
    const int64_t least = 1 + ROWS_PER_TURN / (each + 16), strip = qt_strip_width(job);
    const int64_t n_turns = (job->n_fits + least - 1) / least;
    const int team =
        qt_claim_threads(n_turns < control->n_threads ? (int)n_turns : control->n_threads);
    queue q = {job, control, results, least > strip ? least : strip, team, 0, QT_OK};
    OMP(omp parallel num_threads(team) if (team > 1))
    work(&q, control->interrupted && qt_thread_number() == 0);
    qt_release_threads(team);
    return q.status;
}
