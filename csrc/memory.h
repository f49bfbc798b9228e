/* Memory for tables that are read and written at random. */
#pragma once

#include <stddef.h>

/* Aligned to a cache line, of which n_bytes is a multiple; release it with free(). */
void *qt_allocate_table(size_t n_bytes);
