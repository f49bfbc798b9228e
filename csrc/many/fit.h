#pragma once

#include "sample.h"

/* One whole fit, from reading its rows to its line of the results. */
void qt_fit_one(sample *, int64_t fit, const qt_many_results *);
