/* A count is a structural zero with probability w = F(first predictor), and otherwise follows P:

       L = w + (1 - w) P(0)  if y = 0,      L = (1 - w) P(y)  otherwise.

   With t the posterior probability of a structural zero, the score is the two sources' scores
   averaged by t. The curvature is their average curvature less t (1 - t) times the outer product of
   the scores' difference, which is what joins the two parts and makes it indefinite. */
#include "counts.h"

/* A row's two sources: the log-probabilities of a structural zero, and of being at risk. */
typedef struct {
    jet structural, at_risk;
} sources;

/* A logit's both lack the term -log(1 + e), which cancels in their ratio and is added last. */
INLINE sources logistic_sources(vec z, vec e) {
    jet up = logistic_but_for_log(z, e).jet, down = logistic_but_for_log(-z, e).jet;
    return (sources){up, {down.value, -down.slope, down.curvature}};
}

INLINE void mix(family_rows *rows, int r, sources s, count_jet count, vec lead, vec odds) {
    vec larger = 1 / (1 + odds), smaller = odds * larger, mixing = larger * smaller;
    vec t = choose(lead > 0, larger, smaller), rest = choose(lead > 0, smaller, larger);
    count_jet mixed = {.value =
                           choose(lead > 0, s.structural.value, s.at_risk.value + count.value)};
    count = only_where(rest != 0, count);
    vec contrast = only_if(mixing != 0, s.structural.slope - s.at_risk.slope);
    store(rows->slope + r, only_if(t != 0, t * s.structural.slope) + rest * s.at_risk.slope);
    store(rows->curvature + r,
          t * s.structural.curvature + rest * s.at_risk.curvature - mixing * contrast * contrast);
    UNROLL for (int k = 0; k < 2; k++) {
        mixed.slope[k] = rest * count.slope[k];
        UNROLL for (int l = 0; l <= k; l++) {
            mixed.curvature[PAIR(k, l)] =
                rest * count.curvature[PAIR(k, l)] - mixing * count.slope[k] * count.slope[l];
        }
        if (k + 1 < rows->n_predictors)
            store(LINE(rows->curvature, PAIR(k + 1, 0)) + r, mixing * contrast * count.slope[k]);
    }
    store_counts(rows, 1, r, mixed);
}

INLINE void loglike_with(const family_rows *rows, bool is_logit, bool is_poisson) {
    family_rows in = *rows;
    if (is_poisson)
        in.family.count = QT_POISSON, in.n_predictors = 2;
    static const row_line NEVER = {0};
    count_stages stages;
    stage_counts(rows, 1, true, &stages);
    jet_store structurals, at_risks;
    row_line rests, leads, odds;
    if (is_logit) {
        stage_odds(rows, in.eta, rests);
    } else {
        log_successes(rows, in.eta, LINES_OF(structurals));
        log_chances(rows, NEVER, false, LINES_OF(at_risks));
    }
    FOR_EACH_VECTOR (r, in.count) {
        vec y = load(in.y + r), count = log_count(&in, &stages, 1, r, y).value;
        vec prior =
            is_logit ? load(in.eta + r) : load(structurals.value + r) - load(at_risks.value + r);
        store(leads + r, choose(y == 0, prior - count, splat(-INFINITY)));
    }
    stage_odds(rows, leads, odds);
    FOR_EACH_VECTOR (r, in.count) {
        sources s =
            is_logit ? logistic_sources(load(in.eta + r), load(rests + r))
                     : (sources){get_jet(LINES_OF(structurals), r), get_jet(LINES_OF(at_risks), r)};
        mix(&in, r, s, log_count(&in, &stages, 1, r, load(in.y + r)), load(leads + r),
            load(odds + r));
    }
    add_logs(rows, odds, 1, in.sum_only, in.value);
    if (is_logit)
        add_logs(rows, rests, -1, in.sum_only, in.value);
}

static void loglike(family_rows *rows) {
    /* The commonest case has a copy of its own, in which the dispersion's terms vanish. */
    if (rows->family.link != QT_LOGIT)
        loglike_with(rows, false, false);
    else if (rows->family.count == QT_POISSON)
        loglike_with(rows, true, true);
    else
        loglike_with(rows, true, false);
}

static void log_mean(family_rows *rows) {
    FOR_EACH_VECTOR (r, rows->count) {
        store_parts(rows, r, log_failure(rows->family.link, load(rows->eta + r)),
                    log_count_mean(load(LINE(rows->eta, 1) + r)));
    }
}

const family ISA(inflated) = {"inflated", 2, 2, .loglike = loglike, .log_mean = log_mean};
