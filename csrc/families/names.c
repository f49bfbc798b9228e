#include "names.h"

#include <string.h>

typedef struct {
    const char *name;
    qt_traits traits;
} entry;

static const entry WHOLE_NAMES[] = {
    {"gaussian", {.family = {.name = "gaussian"}, .kind = CONTINUOUS}},
    {"logit", {.family = {.name = "binomial", .link = QT_LOGIT}}},
    {"probit", {.family = {.name = "binomial", .link = QT_PROBIT}}},
    {"cloglog", {.family = {.name = "binomial", .link = QT_CLOGLOG}}},
    {"firth", {.family = {.name = "firth"}, .has_jeffreys_penalty = true}},
    {"multinomial", {.family = {.name = "multinomial"}, .kind = NOMINAL}},
    {"ordered-logit", {.family = {.name = "ordered", .link = QT_LOGIT}, .kind = ORDERED}},
    {"ordered-probit", {.family = {.name = "ordered", .link = QT_PROBIT}, .kind = ORDERED}},
    {"sequential-logit",
     {.family = {.name = "sequential"}, .kind = ORDERED, .is_sequential = true}},
    {"gamma", {.family = {.name = "gamma", .power = 2}, .kind = AMOUNT, .has_alpha = true}},
    {"tweedie", {.family = {.name = "tweedie"}, .kind = AMOUNT, .has_alpha = true}},
    {"beta",
     {.family = {.name = "beta"}, .kind = PROPORTION, .has_alpha = true, .is_precision = true}},
    {"beta-binomial",
     {.family = {.name = "beta-binomial"},
      .kind = SUCCESSES,
      .has_alpha = true,
      .is_precision = true}},
};

/* What may come before the name of a count's distribution. */
static const entry PREFIXES[] = {
    {"", {.family = {.name = "count"}}},
    {"truncated-", {.family = {.name = "truncated"}, .is_truncated = true}},
    {"hurdle-", {.family = {.name = "hurdle"}, .zeros = HURDLE}},
    {"inflated-", {.family = {.name = "inflated"}, .zeros = INFLATION}},
    {"probit-inflated-", {.family = {.name = "inflated", .link = QT_PROBIT}, .zeros = INFLATION}},
};

static const char *const COUNTS[] = {
    [QT_POISSON] = "poisson", [QT_NB2] = "nb2", [QT_NB1] = "nb1", [QT_GEOMETRIC] = "geometric"};

#define END(array) ((array) + sizeof(array) / sizeof *(array))

bool qt_family_named(const char *name, qt_traits *traits) {
    for (const entry *e = WHOLE_NAMES; e < END(WHOLE_NAMES); e++)
        if (!strcmp(name, e->name))
            return *traits = e->traits, true;
    for (const entry *e = PREFIXES; e < END(PREFIXES); e++)
        for (qt_count count = QT_POISSON; count <= QT_GEOMETRIC; count++) {
            const size_t length = strlen(e->name);
            if (!strncmp(name, e->name, length) && !strcmp(name + length, COUNTS[count])) {
                *traits = e->traits, traits->kind = COUNT, traits->family.count = count;
                traits->has_alpha = count == QT_NB2 || count == QT_NB1;
                return true;
            }
        }
    return false;
}
