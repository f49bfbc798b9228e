/* Read one column of a tile's rows. The padding repeats the last row. */
#pragma once

#include "cells.h"
#include "tile.h"

#define read_column ISA(read_column)
#define read_vector ISA(read_vector)

void read_column(const qt_column *, row_span, int padded, double *out);

/* A per-row input. If it is absent, every row gets `absent`. */
void read_vector(const tile *, const qt_column *, double absent, double *out);
