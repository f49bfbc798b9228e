/* From one start to a local maximum: inside the model, on its boundary, or at infinity. */
#pragma once

#include "model.h"

typedef enum { MAXIMUM, DIVERGING, LOST } ending;

/* Pose the model, and find the ranges of its working columns. */
bool qt_pose_with_ranges(model *);

qt_maximize_options qt_model_options(const model *);

/* One run of qt_maximize, into the model's `fit`. `from` may be one of that fit's arrays. */
qt_outcome qt_run(model *, const qt_problem *, const qt_maximize_options *, const double *from);

/* Parameters that reach a limit are added to those that are held. If it diverges, the fit's
   estimate is one step further along the way than its params. */
ending qt_fit_locally(model *, const double *from);

/* Go on from there, as if the maximum were known to be finite. Whether it was. */
bool qt_persist(model *);
