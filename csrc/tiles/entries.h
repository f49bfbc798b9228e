#pragma once

#include "cells.h"
#include "tile.h"

#define read_entries ISA(read_entries)
/* Fill a design's sparse layers with the tile's rows. */
void read_entries(tile *, int design, row_span);
