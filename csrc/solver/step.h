/* Newton's step, and its size. */
#pragma once

#include "../quantal.h"

/* The step in the parameters that are not held; with the information's eigenvalues made positive,
   if need be and it `may_modify` them. False if there was need. `spare` has room for n (2 n + 3)
   numbers. */
bool qt_newton_step(int n, const bool *is_held, const double *information, const double *score,
                    bool may_modify, double *step, double *spare);

/* A bound on how far a step moves any row's predictors, given the ranges of the columns: those
   that a sweep gives, and then the largest size in each sparse column. */
double qt_predictor_change(const qt_problem *, const double *ranges, const double *step);
