/* Means, from reported parameters. */
#pragma once

#include "call.h"

/* Any error is left in the call. */
void qt_predict_means(call *, const double *params, double *means);
