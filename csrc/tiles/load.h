#pragma once

#include "tile.h"

#define read_vector ISA(read_vector)
/* Read the tile's rows of a per-row input. If it is absent, every row gets `absent`. */
void read_vector(const tile *, const qt_column *, double absent, double *out);
