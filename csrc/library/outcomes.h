/* A fit for each outcome: by qt_fit_many where it can prove one, and otherwise a whole fit. */
#pragma once

#include "call.h"

/* `results` has one for each column. Any error is left in the call. */
void qt_fit_each(call *, const qt_columns *outcomes, qt_result *results);
