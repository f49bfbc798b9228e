#pragma once

#include "cells.h"
#include "tile.h"

#define read_curves ISA(read_curves)

/* How many lines of t->margins it needs. */
static inline int margin_lines(const qt_curves *curves) {
    int count = 0;
    for (int m = 0; curves->n_margins > 1 && m < curves->n_margins; m++)
        count += curves->margins[m].width;
    return count;
}

/* Fill a line for each of the columns. */
void read_curves(tile *, const qt_curves *, row_span, double *out);
