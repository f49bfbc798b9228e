/* Proofs that columns are aliased, or that rows are separated. */
#pragma once

#include "sample.h"

/* Keep the columns that are not combinations of earlier ones, and mark those that the others leave
   undecided. `start` receives the coefficients that come nearest the constant `target`, or for
   least squares the outcome. False if some column is neither clearly aliased nor clearly not. */
bool qt_find_rank(sample *, double target);

/* Whether moving one column's coefficient alone helps some rows and harms none. */
bool qt_separates_alone(const sample *, int column);

/* If the fit has stopped along a direction of recession: leave out the rows that it predicts
   perfectly. Those are moved to the end. */
bool qt_drop_separated(sample *, double target);
