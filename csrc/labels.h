/* Text to integer codes, from any library that exports a column by Arrow's C stream interface. */
#pragma once

#include "quantal.h"

/* `stream` is a struct ArrowArrayStream of strings or bytes, in any of Arrow's three layouts.

   Codes are given in order of first appearance, and a null gets -1. `firsts` receives the row where
   each label first appears, and must have room for n_rows. The caller releases the stream. */
qt_status qt_encode_text(void *stream, int64_t n_rows, int32_t *codes, int64_t *firsts,
                         int32_t *n_labels);
