/* Memory that is aligned to a cache line. */
#pragma once

#include <stddef.h>

/* NULL if there is none. Release it with qt_release, since Windows keeps such memory apart. */
void *qt_allocate(size_t n_bytes);
void qt_release(void *);

/* Blocks that are taken in turn, and kept when the pool is rewound. So work that asks for the same
   sizes again allocates nothing. A pool starts as zeros. */
typedef struct qt_pool {
    struct qt_block *first, *last_taken;
} qt_pool;

/* NULL if there is no memory. */
void *qt_take(qt_pool *, size_t n_bytes);
void qt_rewind(qt_pool *);
/* Release every block. */
void qt_drain(qt_pool *);
