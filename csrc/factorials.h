/* log(k!) for small k, filled once by qt_initialize. */
#pragma once

#define QT_N_FACTORIALS 256

extern double qt_log_factorials[QT_N_FACTORIALS];
