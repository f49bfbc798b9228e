/* A count is positive with probability q = F(first predictor), and is then truncated at zero:

       L = 1 - q  if y = 0,      L = q P(y) / (1 - P(0))  otherwise. */
#include "counts.h"

static void loglike(family_rows *rows) {
    count_stages stages;
    stage_counts(rows, 1, true, &stages);
    log_chances(rows, rows->y, rows->sum_only, LINES_OF(*rows));
    FOR_EACH_VECTOR (r, rows->count) {
        vec y = load(rows->y + r);
        store_parts(rows, r, get_jet(LINES_OF(*rows), r),
                    only_where(y > 0, log_truncated(rows, &stages, 1, r, y)));
    }
}

static void log_mean(family_rows *rows) {
    count_stages stages;
    stage_counts(rows, 1, false, &stages);
    FOR_EACH_VECTOR (r, rows->count) {
        store_parts(rows, r, log_success(rows->family.link, load(rows->eta + r)),
                    log_truncated_mean(rows, &stages, 1, r));
    }
}

const family ISA(hurdle) = {"hurdle", 2, 2, .loglike = loglike, .log_mean = log_mean};
