/* Absorbed factors in a tile: what each row takes from its levels, and what it gives to them. */
#pragma once

#include "tile.h"

#define read_levels ISA(read_levels)
#define demean_columns ISA(demean_columns)
#define add_effects ISA(add_effects)
#define add_level_totals ISA(add_level_totals)

void read_levels(tile *);
void demean_columns(tile *);
void add_effects(const tile *, double *eta);

/* The lines of qt_sweep_options, which need `stride` spare lines of the tile's. */
void add_level_totals(tile *, const qt_sweep_options *, double *lines);
