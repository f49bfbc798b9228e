/* A start for a candidate that is 0 in most rows. The others are called its carriers.

   Without the candidate, the fit is at `start`. With it, the other coefficients hardly move, so the
   other rows' log-likelihood is all but a quadratic, and Newton's steps need sweep only the
   carriers. One score of all the rows then corrects that quadratic. */
#pragma once

#include "sample.h"

/* Improve the shared `start`, if that is cheap. The problem is posed, with all its columns. */
void qt_start_from_carriers(sample *, const qt_maximize_options *);
