#define _DEFAULT_SOURCE /* for madvise */
#include "memory.h"

#include <stdlib.h>

#ifdef __linux__
#include <sys/mman.h>
#endif

#define LARGE_PAGE ((size_t)2 << 20)

void *qt_allocate_table(size_t n_bytes) {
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
    return aligned_alloc(64, n_bytes);
}
