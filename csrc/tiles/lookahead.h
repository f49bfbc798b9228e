#pragma once

#include "tile.h"

#define look_ahead ISA(look_ahead)

/* Fill t->next with the cache lines of the `count` rows from `first`. */
void look_ahead(tile *, int64_t first, int count);
