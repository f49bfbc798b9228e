/* A model's starts, and the choice among the maxima that they reach. */
#pragma once

#include "local.h"

/* Leaves the highest finite maximum that is found in the model's `fit`; failing that, the highest
   point. */
ending qt_search(model *);
