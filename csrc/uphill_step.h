#pragma once

#include <stdbool.h>

/* Newton's step in the first n of `stride` parameters; with the eigenvalues made positive, if need
   be. True if there was no need. `spare` has room for n (2 n + 1) numbers. */
bool qt_uphill_step(int n, int stride, const double *matrix, const double *score, double *step,
                    double *spare);
