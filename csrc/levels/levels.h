/* How the rows tie together the levels of absorbed factors. */
#pragma once

#include "../quantal.h"

/* Sort rows by their `codes`, of which there are n_levels: each row's place, and where each code's
   rows start. `starts` has n_levels + 1 entries. */
void qt_sort_codes(const int32_t *codes, int32_t n_rows, int32_t n_levels, int32_t *places,
                   int32_t *starts);

/* What eliminating the first factor adds to the matrix of the others, as compressed rows with
   `room` for so many entries. QT_UNSUPPORTED if that is too few, or the work too much. */
qt_status qt_reduce_levels(const qt_level_system *, double max_work, int32_t room, int32_t *starts,
                           int32_t *indices, double *values);

#define QT_LINK_MODULUS ((UINT64_C(1) << 61) - 1)

/* The dimension of the null space of the dummies of two or more factors, and a generic vector in it
   as `links`, modulo that prime. `levels` has n_factors distinct numbers below n_levels for each
   row; those that do not occur are ignored. QT_UNSUPPORTED if the work would exceed `budget`. */
qt_status qt_link_levels(const int32_t *levels, int32_t n_rows, int n_factors, int32_t n_levels,
                         double budget, int32_t *nullity, uint64_t *links);
