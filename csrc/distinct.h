/* The distinct values of a vector, in buckets that rise, so that a rank needs only one sorted. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Buckets are evenly wide, `rate` to a unit from `low` on, and the outer ones have no end. NaN is
   left out. `values` has room for all of x, and `starts` gets each bucket's start, and the end.
   False if memory ran out. */
bool qt_bucket_distinct(const double *x, int64_t count, double low, double rate, int n_buckets,
                        double *values, int64_t *starts);
