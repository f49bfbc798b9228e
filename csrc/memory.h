/* Memory that is aligned to a cache line. */
#pragma once

#include <stddef.h>

/* NULL if there is none. Release it with qt_release, since Windows keeps such memory apart. */
void *qt_allocate(size_t n_bytes);
void qt_release(void *);
