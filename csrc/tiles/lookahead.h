#pragma once

#include "tile.h"

#define open_lookahead ISA(open_lookahead)
#define look_ahead ISA(look_ahead)

/* False if memory ran out. */
bool open_lookahead(tile *, qt_pool *);

/* Fill t->next with the cache lines of the `count` rows from `first`. */
void look_ahead(tile *, int64_t first, int count);
