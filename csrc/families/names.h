/* Families as outside callers name them, and what a fit must know of one besides its likelihood. */
#pragma once

#include <math.h>

#include "../quantal.h"

typedef enum {
    BINARY,
    COUNT,
    CONTINUOUS,
    NOMINAL,
    ORDERED,
    AMOUNT,
    PROPORTION,
    SUCCESSES
} outcome_kind;

typedef enum { NO_ZERO_PART, HURDLE, INFLATION } zero_part;

typedef struct {
    qt_family family;
    outcome_kind kind;
    zero_part zeros;
    bool has_alpha;    /* or any other dispersion */
    bool is_precision; /* the caller sees the inverse of that */
    bool is_truncated, is_sequential, has_jeffreys_penalty;
} qt_traits;

/* False if there is none of that name. */
bool qt_family_named(const char *name, qt_traits *);

/* Near the inverse of the link's distribution function: good enough for a start. */
static inline double rough_quantile(qt_link link, double p) {
    const double log_odds = log(p / (1 - p));
    return link == QT_CLOGLOG ? log(-log1p(-p)) : link == QT_PROBIT ? 0.55 * log_odds : log_odds;
}

/* The range of log alpha, given the largest count, as `Count.dispersion_range` has it. */
static inline double least_log_alpha(qt_count count, double largest) {
    return log(count == QT_NB1 ? 0.02 : 0.1 / fmax(largest, 1));
}

static inline double most_log_alpha(qt_count count, double largest) {
    return log(count == QT_NB1 ? fmax(10 * largest, 100) : 100);
}
