#include "counts.h"

INLINE jet count_terms(vec y, vec a) {
    jet terms = log_rising(y, a);
    terms.value -= log_factorial(y);
    return terms;
}

INLINE vec log_dispersion(const family_rows *rows, int k, int r) {
    return rows->family.count == QT_GEOMETRIC ? splat(rows->family.log_alpha)
                                              : load(LINE(rows->eta, k + 1) + r);
}

/* Those terms are most of the work, and unless a moves with the mean, a table has them. */
static void memorize_counts(count_memo *memo, int largest) {
    for (; memo->n_counts <= largest; memo->n_counts += LANES) {
        jet terms = count_terms(lane_numbers() + (double)memo->n_counts, splat(memo->a));
        for (int i = 0; i < LANES; i++) {
            double *line = memo->terms[memo->n_counts + i];
            line[0] = terms.value[i], line[1] = terms.slope[i], line[2] = terms.curvature[i];
        }
    }
}

INLINE jet recall_terms(const count_memo *memo, const uint64_t *counts) {
    const char *lines[LANES];
    UNROLL for (int i = 0; i < LANES; i++) lines[i] = (const char *)memo->terms[counts[i]];
    vec terms[4];
    load_transposed(lines, 0, terms);
    return (jet){terms[0], terms[1], terms[2]};
}

/* x = a mu, and the terms of the count, without the table. */
static __attribute__((noinline)) void compute_dispersion(const family_rows *rows, int k, int r,
                                                         bool with_counts, count_stages *s,
                                                         double *x) {
    vec log_a = log_dispersion(rows, k, r), none = {0};
    vec a = vec_exp(rows->family.count == QT_NB1 ? log_a - bounded_eta(rows, k, r) : log_a);
    put_jet(LINES_OF(s->terms), r,
            with_counts ? count_terms(load(rows->y + r), a) : (jet){none, none, none});
    store(x + r, a * load(s->mu + r));
}

static void stage_dispersion(const family_rows *rows, int k, bool with_counts, count_stages *s,
                             double *x) {
    const family_rows in = *rows;
    if (!in.memo || in.family.count == QT_NB1) {
        FOR_EACH_VECTOR (r, in.count)
            compute_dispersion(rows, k, r, with_counts, s, x);
        return;
    }
    const double log_a = log_dispersion(rows, k, 0)[0];
    if (in.memo->log_a != log_a)
        in.memo->log_a = log_a, in.memo->a = vec_exp(splat(log_a))[0], in.memo->n_counts = 0;
    const double a = in.memo->a;
    vbits seen = {0};
    uint64_t counts[TILE_ROWS];
    uint8_t missed[TILE_ROWS / LANES];
    int n_missed = 0;
    FOR_EACH_VECTOR (r, in.count) {
        table_places at = places_of(with_counts ? load(in.y + r) : splat(0), MEMO_COUNTS);
        memcpy(counts + r, &at.index, sizeof at.index);
        seen |= at.index;
        missed[n_missed] = (uint8_t)r;
        n_missed += any(at.misses | (log_dispersion(&in, k, r) != log_a));
        store(x + r, a * load(s->mu + r));
    }
    for (int i = 0; i < LANES; i++)
        memorize_counts(in.memo, (int)seen[i]);
    FOR_EACH_VECTOR (r, in.count)
        put_jet(LINES_OF(s->terms), r, recall_terms(in.memo, counts + r));
    for (int i = 0; i < n_missed; i++)
        compute_dispersion(rows, k, missed[i], with_counts, s, x);
}

void stage_counts(const family_rows *rows, int k, bool with_counts, count_stages *s) {
    const int count = rows->count;
    FOR_EACH_IN_STAGE (r, rows)
        store(s->mu + r, usual_exp(bounded_eta(rows, k, r)));
    if (rows->family.count == QT_POISSON) {
        FOR_EACH_VECTOR (r, count)
            store(s->terms.value + r, with_counts ? -log_factorial(load(rows->y + r)) : splat(0));
        return;
    }
    row_line x;
    stage_dispersion(rows, k, with_counts, s, x);
    FOR_EACH_IN_STAGE (r, rows) {
        log_terms terms = terms_of_log1p(load(x + r));
        store(s->log + r, terms.log), store(s->gap + r, terms.s), store(s->share + r, terms.series);
    }
    FOR_EACH_IN_STAGE (r, rows) {
        log_terms terms = {load(s->log + r), load(s->gap + r), load(s->share + r)};
        log1p_parts p = split_log1p(load(x + r), terms);
        store(s->inverse + r, p.inverse), store(s->share + r, p.share), store(s->gap + r, p.gap);
    }
}
