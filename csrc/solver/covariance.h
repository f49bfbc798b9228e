/* From a maximum's information to its covariance. All matrices are n x n. */
#pragma once

/* Gives the largest variance inflation; or infinity, and no inverse, unless the matrix is positive
   definite. */
double qt_invert(int n, const double *matrix, double *lower, double *whitening, double *inverse);

/* bread meat bread. `out` may be the meat. */
void qt_sandwich(int n, const double *bread, const double *meat, double *spare, double *out);
