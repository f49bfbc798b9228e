#define _DEFAULT_SOURCE /* for madvise */
#include "memory.h"

#include <stdlib.h>

#ifdef __linux__
#include <sys/mman.h>
#endif

#define LARGE_PAGE ((size_t)2 << 20)

#ifdef _WIN32
#include <malloc.h>

void *qt_allocate(size_t n_bytes) {
    return _aligned_malloc(n_bytes, 64);
}

void qt_release(void *memory) {
    _aligned_free(memory);
}
#else
void *qt_allocate(size_t n_bytes) {
#ifdef MADV_HUGEPAGE
    /* On small pages, much of the time would go on faults and on translating addresses. */
    if (n_bytes > 16 * LARGE_PAGE) {
        n_bytes = (n_bytes + LARGE_PAGE - 1) / LARGE_PAGE * LARGE_PAGE;
        void *table = aligned_alloc(LARGE_PAGE, n_bytes);
        if (table)
            madvise(table, n_bytes, MADV_HUGEPAGE);
        return table;
    }
#endif
    return aligned_alloc(64, (n_bytes + 63) / 64 * 64);
}

void qt_release(void *memory) {
    free(memory);
}
#endif
