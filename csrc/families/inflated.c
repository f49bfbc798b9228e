/* A count is a structural zero with probability w = F(first predictor), and otherwise follows P:

       L = w + (1 - w) P(0)  if y = 0,      L = (1 - w) P(y)  otherwise.

   With t the posterior probability of a structural zero, the score is the two sources' scores
   averaged by t. The curvature is their average curvature less t (1 - t) times the outer product of
   the scores' difference, which is what joins the two parts and makes it indefinite. */
#include "counts.h"

/* The log-probabilities of a structural zero, and of being at risk. A logit's share their work. */
static void both_chances(const family_rows *rows, jet_lines yes, jet_lines no) {
    static const row_line NEVER = {0};
    if (rows->family.link != QT_LOGIT) {
        log_successes(rows, rows->eta, yes);
        log_chances(rows, NEVER, false, no);
        return;
    }
    stage_odds(rows, rows->eta, yes.value);
    FOR_EACH_IN_STAGE (r, rows) {
        vec z = load(rows->eta + r), e = load(yes.value + r), logarithm = unchecked_log1p(e);
        jet up = logistic_but_for_log(z, e).jet, down = logistic_but_for_log(-z, e).jet;
        put_jet(yes, r, (jet){up.value - logarithm, up.slope, up.curvature});
        put_jet(no, r, (jet){down.value - logarithm, -down.slope, down.curvature});
    }
}

static void loglike(family_rows *rows) {
    count_stages stages;
    stage_counts(rows, 1, true, &stages);
    jet_store structurals, at_risks;
    both_chances(rows, LINES_OF(structurals), LINES_OF(at_risks));
    row_line leads, odds, logs;
    FOR_EACH_VECTOR (r, rows->count) {
        vec y = load(rows->y + r);
        vec sampled = load(at_risks.value + r) + log_count(rows, &stages, 1, r, y).value;
        vec lead = choose(y == 0, load(structurals.value + r) - sampled, splat(-INFINITY));
        store(leads + r, lead);
        /* exp(-infinity) is slow on some processors, and 0 is known anyway. */
        store(odds + r, only_if(y == 0, vec_exp(only_if(y == 0, -vec_abs(lead)))));
    }
    FOR_EACH_VECTOR (r, rows->count)
        store(logs + r, unchecked_log1p(load(odds + r)));
    FOR_EACH_VECTOR (r, rows->count) {
        jet structural = get_jet(LINES_OF(structurals), r),
            at_risk = get_jet(LINES_OF(at_risks), r);
        count_jet count = log_count(rows, &stages, 1, r, load(rows->y + r));
        vec sampled = at_risk.value + count.value, lead = load(leads + r), e = load(odds + r);
        vec larger = 1 / (1 + e), smaller = e * larger, mixing = larger * smaller;
        vec t = choose(lead > 0, larger, smaller), rest = choose(lead > 0, smaller, larger);

        count = only_where(rest != 0, count);
        vec contrast = only_if(mixing != 0, structural.slope - at_risk.slope);
        store_jet(rows, r,
                  (jet){.slope = only_if(t != 0, t * structural.slope) + rest * at_risk.slope,
                        .curvature = t * structural.curvature + rest * at_risk.curvature -
                                     mixing * contrast * contrast});
        count_jet mixed = {.value = choose(lead > 0, structural.value, sampled) + load(logs + r)};
        UNROLL for (int k = 0; k < 2; k++) {
            mixed.slope[k] = rest * count.slope[k];
            UNROLL for (int l = 0; l <= k; l++) {
                mixed.curvature[PAIR(k, l)] =
                    rest * count.curvature[PAIR(k, l)] - mixing * count.slope[k] * count.slope[l];
            }
            if (k + 1 < rows->n_predictors)
                store(LINE(rows->curvature, PAIR(k + 1, 0)) + r,
                      mixing * contrast * count.slope[k]);
        }
        store_counts(rows, 1, r, mixed);
    }
}

static void log_mean(family_rows *rows) {
    FOR_EACH_VECTOR (r, rows->count) {
        store_parts(rows, r, log_failure(rows->family.link, load(rows->eta + r)),
                    log_count_mean(load(LINE(rows->eta, 1) + r)));
    }
}

const family ISA(inflated) = {"inflated", 2, 2, .loglike = loglike, .log_mean = log_mean};
