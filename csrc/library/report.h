/* From a maximum to the caller's result. */
#pragma once

#include "model.h"

/* With NaN for every number. */
void qt_blank_result(const call *, qt_result *);

/* Invert the fit's information, over the parameters that are not held. Gives its inflation. */
double qt_invert_information(model *);

/* After that. With `is_reduced`, entangled columns are not reported either. */
bool qt_report(model *, qt_result *, bool is_reduced);

/* From a sweep's sampling weights of mean 1, which was `unit`, and its variance of 1. */
void qt_rescale(const call *, qt_result *, double unit);

/* Copy one to the caller's, which may be of another size. */
void qt_write_result(const qt_result *, void *theirs);
