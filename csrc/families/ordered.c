/* One of J ordered levels, with P(y > j) = F(eta + t_j) for a symmetric F:

       L = F(eta + t_(y-1)) - F(eta + t_y),

   where the first term is 1 at the lowest level and the second is 0 at the highest. The predictors
   are eta and the row's own two thresholds, so the work per row is the same for any J. A threshold
   is minus a cutpoint, plus any slopes that differ by cutpoint. */
#include "links.h"

/* A function of the upper and the lower argument of F. */
typedef struct {
    vec value, upper, lower;                   /* and its slopes */
    vec upper_upper, upper_lower, lower_lower; /* curvatures */
} interval_jet;

typedef struct {
    jet near, far; /* log F at the end of the interval nearer the centre, and at the other */
    vmask flipped, open;
} interval;

typedef struct {
    jet_store near, far;
    vmask flipped[TILE_ROWS / LANES], open[TILE_ROWS / LANES];
} interval_ends;

/* F(u) - F(l) = F(-l) - F(-u). The form in the lower tail has no cancellation. */
static void find_ends(const family_rows *rows, interval_ends *ends) {
    row_line near, far;
    FOR_EACH_VECTOR (r, rows->count) {
        vec y = load(rows->y + r), eta = load(rows->eta + r);
        vec upper = eta + load(LINE(rows->eta, 1) + r), lower = eta + load(LINE(rows->eta, 2) + r);
        vmask lowest = y == 0, highest = y == rows->family.n_levels - 1;
        vmask flipped = lowest | (~highest & (upper + lower > 0));
        ends->flipped[r / LANES] = flipped, ends->open[r / LANES] = lowest | highest;
        store(near + r, choose(flipped, -lower, upper));
        store(far + r, choose(flipped, -upper, lower));
    }
    log_successes(rows, near, LINES_OF(ends->near));
    log_successes(rows, far, LINES_OF(ends->far));
}

INLINE interval interval_at(interval_ends *ends, int r) {
    return (interval){get_jet(LINES_OF(ends->near), r), get_jet(LINES_OF(ends->far), r),
                      ends->flipped[r / LANES], ends->open[r / LANES]};
}

/* `j` is a function of (near, far), in the places of (upper, lower). */
INLINE void store_interval(family_rows *rows, int r, vmask flipped, interval_jet j) {
    vec upper = choose(flipped, -j.lower, j.upper), lower = choose(flipped, -j.upper, j.lower);
    vec upper_upper = choose(flipped, j.lower_lower, j.upper_upper);
    vec lower_lower = choose(flipped, j.upper_upper, j.lower_lower);
    vec slopes[] = {upper + lower, upper, lower};
    vec curvatures[] = {(upper_upper + j.upper_lower) + (lower_lower + j.upper_lower),
                        upper_upper + j.upper_lower,
                        upper_upper,
                        lower_lower + j.upper_lower,
                        j.upper_lower,
                        lower_lower};
    store(rows->value + r, j.value);
    UNROLL for (int k = 0; k < 3; k++) store(LINE(rows->slope, k) + r, slopes[k]);
    UNROLL for (int k = 0; k < 6; k++) store(LINE(rows->curvature, k) + r, curvatures[k]);
}

static void loglike(family_rows *rows) {
    interval_ends ends;
    find_ends(rows, &ends);
    row_line log_rest, all_odds;
    FOR_EACH_VECTOR (r, rows->count) {
        interval e = interval_at(&ends, r);
        /* Thresholds out of order give NaN here, which the line search backs away from. */
        complement c = complement_of(choose(e.open, splat(-1), e.far.value - e.near.value));
        store(log_rest + r, only_if(~e.open, c.log)), store(all_odds + r, only_if(~e.open, c.odds));
    }
    FOR_EACH_VECTOR (r, rows->count) {
        interval e = interval_at(&ends, r);
        vec odds = load(all_odds + r), near = (1 + odds) * e.near.slope;
        vec far = odds * e.far.slope;
        store_interval(rows, r, e.flipped,
                       (interval_jet){e.near.value + load(log_rest + r), near, -far,
                                      (1 + odds) * e.near.curvature + near * odds * e.near.slope,
                                      -near * far,
                                      far * (1 + odds) * e.far.slope - odds * e.far.curvature});
    }
}

/* The probability itself, which stays meaningful, if negative, where thresholds cross. */
static void mean(family_rows *rows) {
    interval_ends ends;
    find_ends(rows, &ends);
    FOR_EACH_VECTOR (r, rows->count) {
        interval e = interval_at(&ends, r);
        vec near = vec_exp(e.near.value), far = only_if(~e.open, vec_exp(e.far.value));
        store_interval(rows, r, e.flipped,
                       (interval_jet){near - far, near * e.near.slope, -far * e.far.slope,
                                      near * (e.near.curvature - e.near.slope * e.near.slope),
                                      splat(0),
                                      far * (e.far.slope * e.far.slope - e.far.curvature)});
    }
}

const family ISA(ordered) = {"ordered",          3, 3, .loglike = loglike, .mean = mean,
                             .log_mean = loglike};
