/* Counts that cannot be zero: log L = log P(y) - log(1 - P(0)). */
#include "counts.h"

static void loglike(family_rows *rows) {
    memorize_counts(rows, 0);
    FOR_EACH_VECTOR (r, rows->count)
        store_counts(rows, 0, r, log_truncated(rows, 0, r, load(rows->y + r)));
}

static void log_mean(family_rows *rows) {
    FOR_EACH_VECTOR (r, rows->count)
        store_counts(rows, 0, r, log_truncated_mean(rows, 0, r));
}

const family ISA(truncated) = {"truncated", 1, 1, .loglike = loglike, .log_mean = log_mean};
