/* The maximum of a sample's likelihood, which is left in its `fit`, with its problem posed. */
#pragma once

#include "sample.h"

/* A fit that takes more steps is probably diverging. */
#define USUAL_STEPS 12
/* Two maxima whose log-likelihoods differ by less are as high as each other. */
#define TIE 1e-6

/* The options of a concave likelihood, for the problem that is posed. */
qt_maximize_options qt_usual_options(const sample *);

/* Newton's method from `from`, which may be the fit's own parameters. Whether it converged. */
bool qt_climb(sample *, const qt_maximize_options *, const double *from);

/* A negative binomial's highest maximum, from the sample's `start`; false unless that is clear. If
   alpha is 0, the problem is Poisson's. */
bool qt_maximize_over_alpha(sample *);

/* The same for Cox and Reid's adjusted profile likelihood. The problem has alpha fixed at its
   estimate, whose logarithm has this `variance`. */
bool qt_adjust_alpha(sample *, double *variance);
