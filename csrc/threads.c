#define _GNU_SOURCE /* for dl_iterate_phdr */
#include "threads.h"

#include <stdatomic.h>

#include "quantal.h"

#ifdef _OPENMP
#include <omp.h>

static atomic_int busy_threads;

/* A child of fork inherits OpenMP's record of a thread pool but not its threads, and would wait
   for them forever. So children run serially, which also suits a pool of worker processes. */
static atomic_bool forked;

#ifdef __linux__
#include <link.h>
#include <stdio.h>
#include <string.h>

/* Whether this process came from a fork with no exec since: the kernel's PF_FORKNOEXEC. */
static bool is_bare_fork(void) {
    char line[512] = "";
    FILE *file = fopen("/proc/self/stat", "re");
    if (!file)
        return false;
    line[fread(line, 1, sizeof line - 1, file)] = 0;
    fclose(file);
    const char *after_name = strrchr(line, ')');
    unsigned flags;
    return after_name && sscanf(after_name, ") %*c %*d %*d %*d %*d %*d %u", &flags) == 1 &&
           flags & 0x40;
}

static bool holds(const struct dl_phdr_info *object, uintptr_t address) {
    for (int i = 0; i < object->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &object->dlpi_phdr[i];
        uintptr_t start = object->dlpi_addr + segment->p_vaddr;
        if (segment->p_type == PT_LOAD && address - start < segment->p_memsz)
            return true;
    }
    return false;
}

/* Objects are visited in the order of loading: 1 if OpenMP's came first, and -1 if this did. */
static int compare_load_order(struct dl_phdr_info *object, size_t size, void *unused) {
    (void)size, (void)unused;
    return holds(object, (uintptr_t)&forked) ? -1 : holds(object, (uintptr_t)omp_get_max_threads);
}

/* A parent that never loaded this library may still have started OpenMP's threads. */
static bool may_have_lost_threads(void) {
    return is_bare_fork() && dl_iterate_phdr(compare_load_order, NULL) == 1;
}
#else
static bool may_have_lost_threads(void) {
    return false;
}
#endif

#ifdef _WIN32
void qt_watch_for_fork(void) {
    forked = may_have_lost_threads();
}
#else
#include <pthread.h>

static void note_fork(void) {
    forked = true;
}

void qt_watch_for_fork(void) {
    forked = may_have_lost_threads();
    pthread_atfork(NULL, NULL, note_fork);
}
#endif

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
