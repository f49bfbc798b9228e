#pragma once

#include "tile.h"

#define load_tile ISA(load_tile)

/* Read the rows from `first` on, stopping at `end`, and note which memory the next tile needs. */
void load_tile(tile *, int64_t first, int64_t end);
