/* Counts that cannot be zero: log L = log P(y) - log(1 - P(0)). */
#include "counts.h"

static void loglike(family_rows *rows) {
    count_stages stages;
    stage_counts(rows, 0, true, &stages);
    FOR_EACH_VECTOR (r, rows->count)
        store_counts(rows, 0, r, log_truncated(rows, &stages, 0, r, load(rows->y + r)));
}

static void log_mean(family_rows *rows) {
    count_stages stages;
    stage_counts(rows, 0, false, &stages);
    FOR_EACH_VECTOR (r, rows->count)
        store_counts(rows, 0, r, log_truncated_mean(rows, &stages, 0, r));
}

const family ISA(truncated) = {"truncated", 1, 1, .loglike = loglike, .log_mean = log_mean};
