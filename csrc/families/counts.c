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
static void memorize_counts(const family_rows *rows, int k) {
    count_memo *memo = rows->memo;
    if (!memo || rows->family.count == QT_NB1 || memo->log_a == log_dispersion(rows, k, 0)[0])
        return;
    memo->log_a = log_dispersion(rows, k, 0)[0];
    static const double LANE_NUMBERS[] = {0, 1, 2, 3, 4, 5, 6, 7};
    vec a = vec_exp(splat(memo->log_a));
    memo->a = a[0];
    FOR_EACH_VECTOR (first, MEMO_COUNTS) {
        jet terms = count_terms(load(LANE_NUMBERS) + (double)first, a);
        for (int i = 0; i < LANES; i++) {
            double *line = memo->terms[first + i];
            line[0] = terms.value[i], line[1] = terms.slope[i], line[2] = terms.curvature[i];
        }
    }
}

INLINE jet recall_terms(const count_memo *memo, vec y) {
    vbits counts = (vbits)(y + ROUNDER) & (MEMO_COUNTS - 1);
    const char *lines[LANES];
    UNROLL for (int i = 0; i < LANES; i++) lines[i] = (const char *)memo->terms[counts[i]];
    vec terms[4];
    load_transposed(lines, 0, terms);
    return (jet){terms[0], terms[1], terms[2]};
}

/* x = a mu, and the terms of the count. */
static void stage_dispersion(const family_rows *rows, int k, bool with_counts, count_stages *s,
                             double *x) {
    const count_memo *memo = rows->family.count == QT_NB1 ? NULL : rows->memo;
    memorize_counts(rows, k);
    FOR_EACH_VECTOR (r, rows->count) {
        vec y = with_counts ? load(rows->y + r) : splat(0), log_a = log_dispersion(rows, k, r);
        if (rows->family.count == QT_NB1)
            log_a -= bounded_eta(rows, k, r);
        bool is_known = memo && !any((log_a != memo->log_a) | (y >= MEMO_COUNTS) | (y < 0) |
                                     ((y + ROUNDER) - ROUNDER != y));
        vec a = is_known ? splat(memo->a) : vec_exp(log_a);
        put_jet(LINES_OF(s->terms), r,
                is_known      ? recall_terms(memo, y)
                : with_counts ? count_terms(y, a)
                              : (jet){y, y, y});
        store(x + r, a * load(s->mu + r));
    }
}

void stage_counts(const family_rows *rows, int k, bool with_counts, count_stages *s) {
    const int count = rows->count;
    FOR_EACH_VECTOR (r, count)
        store(s->mu + r, vec_exp(bounded_eta(rows, k, r)));
    if (rows->family.count == QT_POISSON) {
        FOR_EACH_VECTOR (r, count)
            store(s->terms.value + r, with_counts ? -log_factorial(load(rows->y + r)) : splat(0));
        return;
    }
    row_line x;
    stage_dispersion(rows, k, with_counts, s, x);
    FOR_EACH_VECTOR (r, count)
        store(s->log + r, vec_log1p(load(x + r)));
    FOR_EACH_VECTOR (r, count) {
        log1p_parts p = split_log1p(load(x + r), load(s->log + r));
        store(s->inverse + r, p.inverse), store(s->share + r, p.share), store(s->gap + r, p.gap);
    }
}
