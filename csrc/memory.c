#define _DEFAULT_SOURCE /* for madvise */
#include "memory.h"

#include <stdlib.h>

#include "devices.h"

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
    if (n_bytes > 16 * LARGE_PAGE && uses(QT_HUGE_PAGES)) {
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

/* The head of a block, which fills a cache line so that what follows is aligned too. */
typedef struct qt_block {
    _Alignas(64) struct qt_block *next;
    size_t n_bytes;
} qt_block;

void *qt_take(qt_pool *pool, size_t n_bytes) {
    qt_block **place = pool->last_taken ? &pool->last_taken->next : &pool->first;
    if (!*place || (*place)->n_bytes < n_bytes) {
        qt_block *larger = qt_allocate(sizeof(qt_block) + n_bytes);
        if (!larger)
            return NULL;
        larger->next = *place ? (*place)->next : NULL, larger->n_bytes = n_bytes;
        qt_release(*place);
        *place = larger;
    }
    return (pool->last_taken = *place) + 1;
}

void qt_rewind(qt_pool *pool) {
    pool->last_taken = NULL;
}

void qt_drain(qt_pool *pool) {
    for (qt_block *block = pool->first, *next; block; block = next)
        next = block->next, qt_release(block);
    *pool = (qt_pool){0};
}
