/* Aliased columns, and a well-conditioned basis for the rest. _solver/rank/basis.py has the method,
   and the reasons for its constants. */
#pragma once

#include "model.h"

/* Drop each column that earlier ones determine, in the rows that have some of these `weights`. */
bool qt_find_basis(model *, part *, qt_column weights);

/* Change to bases that suit the information of the model's fit, and move `params` to them. */
bool qt_refine_bases(model *, double *params);
