/* The nested logit; with one nest, McFadden's conditional logit. For utilities V, in a nest n:

       q_j = exp(V_j / lambda_n - I_n),     I_n = log sum over the nest of exp(V_j / lambda_n)
       P_n = exp(lambda_n I_n - W),         W   = log sum over nests of exp(lambda_n I_n)

   and L = q P, for the chosen row and its nest m. Let z_j be x_j, with -V_j / lambda_n in the place
   of its nest's lambda; Z_n its mean under q; and a_n = Z_n, plus I_n in that place. The chosen row
   has z = 0, so the score is -Z_m / lambda_m + a_m - mean(a). The information is the variance of a
   under P, plus that of z in each nest times (P_n + [n = m](1 / lambda_n - 1)) / lambda_n, plus
   -Z_m / lambda_m^2 in the row and the column of lambda_m. */
#include <math.h>

#include "../math/exp.h"
#include "../math/log.h"
#include "batch.h"

/* A row of x for each nest follows those of the alternatives. */
typedef struct {
    batch b;
    vec *shares; /* q and P; and then each row's weight in the information */
    vec *weighted, *score;
} nests;

static double lambda_of(const grouped *g, int nest) {
    int index = g->groups->lambda_of[nest];
    return index < 0 ? 1 : g->params[g->width + index];
}

/* Turn the values that are present into shares; gives the log of their total, or -inf if none. */
static vec to_shares(vec *values, const vmask *present, int count) {
    vec top = splat(-INFINITY), total = {0};
    for (int i = 0; i < count; i++)
        top = choose(present[i], at_least(values[i], top), top);
    for (int i = 0; i < count; i++)
        total += values[i] = only_if(present[i], vec_exp(only_if(present[i], values[i] - top)));
    total = choose(total == 0, splat(1), total);
    vec inverse = 1 / total;
    for (int i = 0; i < count; i++)
        values[i] *= inverse;
    return top + vec_log(total);
}

/* Subtract from some slots of a column their mean; gives that mean. */
INLINE vec center(vec *column, const vec *shares, int first, int end) {
    vec mean = {0};
    for (int slot = first; slot < end; slot++)
        mean += shares[slot] * column[slot];
    for (int slot = first; slot < end; slot++)
        column[slot] -= mean;
    return mean;
}

/* Two rows of the information by four columns. Those past `a`, the later row, are not kept. */
INLINE void add_corner(const batch *b, const vec *weighted, int count, int a, int c, vec *out) {
    /* An initialiser would be compiled to a slow fill of memory. */
    vec sums[2][4];
    UNROLL for (int i = 0; i < 4; i++) sums[0][i] = sums[1][i] = splat(0);
    for (int slot = 0; slot < count; slot++)
        UNROLL for (int i = 0; i < 4; i++) {
            vec x = b->x[(c + i < a ? c + i : a) * b->stride + slot];
            sums[0][i] += weighted[2 * slot] * x, sums[1][i] += weighted[2 * slot + 1] * x;
        }
    UNROLL for (int i = 0; i < 4; i++) {
        if (c + i < a)
            out[triangle(a - 1) + c + i] += sums[0][i];
        if (c + i <= a)
            out[triangle(a) + c + i] += sums[1][i];
    }
}

static void add_outer_products(const grouped *g, nests *s, int count) {
    const batch b = s->b;
    vec *out = information_in(g, &b), *weighted = s->weighted, *shares = s->shares;
    for (int slot = 0; slot < count; slot++)
        shares[slot] = only_if(b.weight != 0, b.weight * shares[slot]);
    for (int a = g->n_params - 1; a >= 0; a -= 2) {
        for (int slot = 0; slot < count; slot++) {
            weighted[2 * slot] = shares[slot] * b.x[(a ? a - 1 : 0) * b.stride + slot];
            weighted[2 * slot + 1] = shares[slot] * b.x[a * b.stride + slot];
        }
        for (int c = 0; c <= a; c += 4)
            add_corner(&b, weighted, count, a, c, out);
    }
}

static void add_conditional(const grouped *g, nests *s) {
    batch *b = &s->b;
    memcpy(s->shares, b->utility, (size_t)b->n_slots * sizeof(vec));
    vec loglike = -to_shares(s->shares, b->present, b->n_slots);
    for (int a = 0; a < g->n_params; a++)
        s->score[a] = -center(b->x + a * b->stride, s->shares, 0, b->n_slots);
    add_batch(g, b, loglike, s->score);
    if (g->hessian)
        add_outer_products(g, s, b->n_slots);
}

static void add_lambda_cross(const grouped *g, nests *s, int own, vec factor, int row) {
    vec *out = information_in(g, &s->b);
    for (int a = 0; a < g->n_params; a++) {
        vec term = only_if(factor != 0, factor * s->b.x[a * s->b.stride + row]);
        out[a > own ? triangle(a) + own : triangle(own) + a] += a == own ? 2 * term : term;
    }
}

/* Fills the nest's own row with a_n and lambda I_n. Gives log q if the nest is chosen, else 0. */
static vec add_nest(const grouped *g, nests *s, int nest) {
    batch *b = &s->b;
    int first = b->first_slot[nest], end = b->first_slot[nest + 1], row = b->n_slots + nest;
    int own = g->groups->lambda_of[nest] < 0 ? -1 : g->width + g->groups->lambda_of[nest];
    double lambda = lambda_of(g, nest), inverse = 1 / lambda;
    vmask is_chosen = b->own_class == nest, none = {0};
    for (int slot = first; slot < end; slot++) {
        s->shares[slot] = inverse * b->utility[slot];
        for (int a = g->width; a < g->n_params; a++)
            b->x[a * b->stride + slot] = a == own ? -s->shares[slot] : splat(0);
    }
    b->present[row] = first < end ? b->present[first] : none;
    vec inclusive = to_shares(s->shares + first, b->present + first, end - first);
    inclusive = only_if(b->present[row], inclusive);
    for (int a = 0; a < g->n_params; a++) {
        vec *column = b->x + a * b->stride;
        column[row] = center(column, s->shares, first, end);
        s->score[a] -= only_if(is_chosen, inverse * column[row]);
    }
    if (own >= 0 && g->hessian)
        add_lambda_cross(g, s, own, only_if(is_chosen, -inverse * inverse * b->weight), row);
    if (own >= 0)
        b->x[own * b->stride + row] += inclusive;
    s->shares[row] = lambda * inclusive;
    return only_if(is_chosen, (lambda - 1) * inclusive);
}

static void add_nested(const grouped *g, nests *s) {
    batch *b = &s->b;
    int n_nests = b->n_classes, first_row = b->n_slots;
    vec loglike = {0};
    memset(s->score, 0, (size_t)g->n_params * sizeof(vec));
    for (int nest = 0; nest < n_nests; nest++)
        loglike += add_nest(g, s, nest);
    loglike -= to_shares(s->shares + first_row, b->present + first_row, n_nests);
    for (int a = 0; a < g->n_params; a++) {
        vec *column = b->x + a * b->stride;
        center(column, s->shares, first_row, first_row + n_nests);
        for (int nest = 0; nest < n_nests; nest++)
            s->score[a] += only_if(b->own_class == nest, column[first_row + nest]);
    }
    add_batch(g, b, loglike, s->score);
    if (!g->hessian)
        return;
    for (int nest = 0; nest < n_nests; nest++) {
        double inverse = 1 / lambda_of(g, nest);
        vec if_chosen = only_if(b->own_class == nest, splat(inverse - 1));
        vec factor = inverse * (s->shares[first_row + nest] + if_chosen);
        for (int slot = b->first_slot[nest]; slot < b->first_slot[nest + 1]; slot++)
            s->shares[slot] *= factor;
    }
    add_outer_products(g, s, first_row + n_nests);
}

void ISA(nested_logit)(const grouped *g, carver *scratch, int64_t first, int64_t end,
                       double *totals) {
    int n_nests = g->groups->n_classes;
    nests s = {.b = open_batch(g, scratch, n_nests, n_nests)};
    s.shares = CARVE(scratch, vec, s.b.stride), s.weighted = CARVE(scratch, vec, 2 * s.b.stride);
    s.score = CARVE(scratch, vec, g->n_params);
    if (!scratch->base)
        return;
    for (; first < end; first += LANES) {
        load_batch(g, &s.b, first, end);
        if (g->n_params == g->width && n_nests == 1)
            add_conditional(g, &s);
        else
            add_nested(g, &s);
    }
    close_batch(g, &s.b, totals);
}
