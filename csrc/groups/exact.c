/* The logit of a set's outcomes, given their number of events:

       L = exp(sum of V over the events) / (sum of that over all subsets of as many rows)

   That sum overflows, so it is found as a probability. Let each row be an event on its own, with
   odds exp(V + c); L is the same for any c. Say that a row *flips* if it differs from its outcome.
   Then L = P(no flip) / P(as many events flip as other rows do). With c such that the two numbers
   are equal on average, that is the likeliest difference, so it cannot underflow. If T is the sum
   of x over the other rows that flip, less that over the events, the score is -E[T] and the
   information Var[T], under the same condition. */
#include <math.h>

#include "../math/exp.h"
#include "../math/log.h"
#include "batch.h"

enum { OTHERS, EVENTS };
#define MAX_CENTERING_STEPS 200

/* For each number s of flips among some rows: P(s), and E[T; s] and E[T T'; s] by lower rows. */
typedef struct {
    batch b;
    int64_t n_moments;
    vec *moments[2], *flip, *stay, *step, *joint;
} flips;

INLINE double sign_of(const batch *b, int slot) {
    return slot < b->first_slot[EVENTS] ? 1 : -1;
}

/* Set each row's chances at c; gives the expected excess of flips, and its derivative. */
static vec set_chances(flips *f, vec c, vec *slope) {
    const batch *b = &f->b;
    vec excess = {0};
    *slope = splat(1e-300);
    for (int slot = 0; slot < b->n_slots; slot++) {
        vec log_odds = sign_of(b, slot) * (b->utility[slot] + c);
        vec small = vec_exp(-vec_abs(log_odds)), likelier = 1 / (1 + small);
        vmask is_likely = log_odds > 0;
        f->flip[slot] = only_if(b->present[slot], choose(is_likely, likelier, small * likelier));
        f->stay[slot] =
            choose(b->present[slot], choose(is_likely, small * likelier, likelier), splat(1));
        excess += sign_of(b, slot) * f->flip[slot];
        *slope += f->flip[slot] * f->stay[slot];
    }
    return excess;
}

/* Newton's method within a bracket. It need not be exact. */
static vec centered(flips *f) {
    const batch *b = &f->b;
    vec low = {0}, high = {0}, slope;
    for (int slot = 0; slot < b->n_slots; slot++)
        low = at_most(-b->utility[slot], low), high = at_least(-b->utility[slot], high);
    low -= log(b->n_slots), high += log(b->n_slots);
    vec c = (low + high) / 2;
    for (int step = 1;; step++) {
        vec excess = set_chances(f, c, &slope);
        vmask is_far = vec_abs(excess) > 0.5;
        if (!any(is_far) || step == MAX_CENTERING_STEPS)
            return c;
        low = choose(excess < 0, c, low), high = choose(excess < 0, high, c);
        vec next = c - excess / slope;
        vmask is_inside = (next > low) & (next < high) & (splat(step % 4) != 0);
        c = choose(is_far, choose(is_inside, next, (low + high) / 2), c);
    }
}

/* now = stay now + flip (before, moved by the step). */
static void advance(const grouped *g, vec *restrict now, const vec *restrict before, vec stay,
                    vec flip, const vec *restrict step) {
    int k = g->width;
    vec *second = now + 1 + k;
    const vec *old_second = before + 1 + k;
    now[0] = stay * now[0] + flip * before[0];
    for (int a = 0; a < k; a++) {
        vec moved = before[1 + a] + step[a] * before[0];
        now[1 + a] = stay * now[1 + a] + flip * moved;
        for (int c = 0; c <= a && g->hessian; c++, second++, old_second++)
            *second =
                stay * *second + flip * (*old_second + step[a] * before[1 + c] + step[c] * moved);
    }
}

/* The moments of one class, up to `most` flips; gives the largest number that has any. */
static int count_flips(const grouped *g, flips *f, int class, int most) {
    const batch *b = &f->b;
    vec *moments = f->moments[class], mean = {0};
    memset(moments, 0, (size_t)f->n_moments * sizeof(vec));
    moments[0] = splat(1);
    int top = 0;
    for (int slot = b->first_slot[class]; slot < b->first_slot[class + 1]; slot++) {
        for (int a = 0; a < g->width; a++)
            f->step[a] = sign_of(b, slot) * b->x[a * b->stride + slot];
        /* By Bernstein's inequality, more flips than this have a chance below 1e-30. */
        double expected = lane_max(mean += f->flip[slot]);
        if (top < most && !(top > expected + 12 * sqrt(expected) + 48))
            memset(moments + ++top * f->n_moments, 0, (size_t)f->n_moments * sizeof(vec));
        for (int s = top; s > 0; s--)
            advance(g, moments + s * f->n_moments, moments + (s - 1) * f->n_moments, f->stay[slot],
                    f->flip[slot], f->step);
        moments[0] *= f->stay[slot];
    }
    return top;
}

/* The moments of T when both classes have the same number of flips. */
static void join(const grouped *g, flips *f, int top) {
    int k = g->width;
    memset(f->joint, 0, (size_t)f->n_moments * sizeof(vec));
    for (int s = 0; s <= top; s++) {
        const vec *u = f->moments[0] + s * f->n_moments, *v = f->moments[1] + s * f->n_moments;
        f->joint[0] += u[0] * v[0];
        for (int64_t i = 1; i < f->n_moments; i++)
            f->joint[i] += u[i] * v[0] + u[0] * v[i];
        vec *second = f->joint + 1 + k;
        for (int a = 1; a <= k && g->hessian; a++)
            for (int c = 1; c <= a; c++)
                *second++ += u[a] * v[c] + u[c] * v[a];
    }
}

static void add_sets(const grouped *g, flips *f) {
    batch *b = &f->b;
    vec c = centered(f), loglike = {0};
    for (int slot = 0; slot < b->n_slots; slot++)
        loglike -= only_if(b->present[slot], log1pexp(sign_of(b, slot) * (b->utility[slot] + c)));
    /* Equal numbers flip, so x may be measured from anywhere; from here the least cancels. */
    vec total = splat(1e-300);
    for (int slot = 0; slot < b->n_slots; slot++)
        total += f->flip[slot] * f->stay[slot];
    for (int a = 0; a < g->width; a++) {
        vec *column = b->x + a * b->stride, mean = {0};
        for (int slot = 0; slot < b->n_slots; slot++)
            mean += f->flip[slot] * f->stay[slot] * column[slot];
        mean /= total;
        for (int slot = 0; slot < b->n_slots; slot++)
            column[slot] -= mean;
    }
    int most = (int)g->groups->most_flips, others = count_flips(g, f, OTHERS, most);
    int events = count_flips(g, f, EVENTS, others);
    join(g, f, events);

    vec inverse = 1 / f->joint[0], *score = f->joint + 1, *second = score + g->width;
    vec *information = information_in(g, b);
    for (int a = 0; a < g->width; a++) {
        score[a] *= -inverse;
        for (int d = 0; d <= a && g->hessian; d++)
            *information++ +=
                only_if(b->weight != 0, b->weight * (*second++ * inverse - score[a] * score[d]));
    }
    add_batch(g, b, loglike - vec_log(f->joint[0]), score);
}

void ISA(exact_logit)(const grouped *g, carver *scratch, int64_t first, int64_t end,
                      double *totals) {
    flips f = {.b = open_batch(g, scratch, 2, 0)};
    f.n_moments = 1 + g->width + (g->hessian ? triangle(g->width) : 0);
    for (int class = 0; class < 2; class++)
        f.moments[class] = CARVE(scratch, vec, (g->groups->most_flips + 1) * f.n_moments);
    f.flip = CARVE(scratch, vec, f.b.stride), f.stay = CARVE(scratch, vec, f.b.stride);
    f.step = CARVE(scratch, vec, g->width), f.joint = CARVE(scratch, vec, f.n_moments);
    if (!scratch->base)
        return;
    for (; first < end; first += LANES) {
        load_batch(g, &f.b, first, end);
        add_sets(g, &f);
    }
    close_batch(g, &f.b, totals);
}
