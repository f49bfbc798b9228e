/* A whole fit of any family: the rank, the search for a maximum, and what to say if there is none.
   It serves the library as the ordinary solver serves Python, and is the authority on a status. */
#pragma once

#include "call.h"

/* Of a checked outcome, which is NaN where it is missing. Any error is left in the call. */
void qt_fit_whole(call *, qt_column y, qt_result *);
