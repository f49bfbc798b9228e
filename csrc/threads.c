#include "threads.h"

#include <stdatomic.h>

#include "quantal.h"

#ifdef _OPENMP
#include <omp.h>
#include <pthread.h>

static atomic_int busy_threads;

/* A child of fork inherits OpenMP's record of a thread pool but not its threads, and would wait
   for them forever. So children run serially, which also suits a pool of worker processes. */
static atomic_bool forked;

static void note_fork(void) {
    forked = true;
}

void qt_watch_for_fork(void) {
    pthread_atfork(NULL, NULL, note_fork);
}

int qt_openmp_version(void) {
    return _OPENMP;
}

int qt_max_threads(void) {
    return forked ? 1 : omp_get_max_threads();
}

int qt_claim_threads(int wanted) {
    int busy = busy_threads, granted;
    do
        granted = forked || wanted - busy < 1 ? 1 : wanted - busy;
    while (!atomic_compare_exchange_weak(&busy_threads, &busy, busy + granted));
    return granted;
}

void qt_release_threads(int claimed) {
    busy_threads -= claimed;
}

int qt_thread_number(void) {
    return omp_get_thread_num();
}

#else

void qt_watch_for_fork(void) {}

int qt_openmp_version(void) {
    return 0;
}

int qt_max_threads(void) {
    return 1;
}

int qt_claim_threads(int wanted) {
    return (void)wanted, 1;
}

void qt_release_threads(int claimed) {
    (void)claimed;
}

int qt_thread_number(void) {
    return 0;
}

#endif
