#pragma once

#include "tile.h"

#define load_tile ISA(load_tile)
#define read_vector ISA(read_vector)

/* Read the rows from `first` on, stopping at `end`, and note which memory the next tile needs. */
void load_tile(tile *, int64_t first, int64_t end);

/* Read the tile's rows of a per-row input. If it is absent, every row gets `absent`. */
void read_vector(const tile *, const qt_column *, double absent, double *out);
