#pragma once

/* The eigenvalues of a small symmetric matrix replace its diagonal, and the rest is overwritten.
   Its eigenvectors are the rows of `vectors`. `spare` has room for n numbers. */
void qt_diagonalize(int n, double *matrix, double *vectors, double *spare);
