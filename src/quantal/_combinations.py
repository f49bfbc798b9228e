"""What combines with what. The refusals, their tests and the manual's table are made from this.

Whatever is not in `REFUSALS` works.
"""

from collections.abc import Iterable
from enum import Enum

from quantal._errors import DataError, NoInferenceError

NO_ERRORS = (
    "a penalised fit is biased towards 0 and has chosen its columns by the data, so the usual "
    "standard errors, tests and intervals would be wrong. Use fit(prior=...) for shrinkage with "
    "intervals, or fit the chosen columns to other rows"
)


class Feature(Enum):
    """What a fit has. Each value is its name in the manual."""

    # The kinds of model, of which a fit is one.
    BINARY_OR_COUNT = "`Logit`, `Probit`, `CLogLog`, `Poisson`, `NegativeBinomial`"
    OLS = "`OLS`"
    AMOUNT = "`Gamma`, `Tweedie`"
    CUMULATIVE = "`OrderedLogit`, `OrderedProbit`"
    PROPORTION = "`Beta`, `BetaBinomial`"
    COUNT_PART = "the truncated, zero-inflated and hurdle models"
    OTHER_ROWS = "the other models of categories"
    FIRTH = "`FirthLogit`"
    CONDITIONAL = "`ConditionalLogit`"
    NESTED_OR_MIXED = "`NestedLogit`, `MixedLogit`"
    CUSTOM = "`GenericLikelihoodModel`"
    # What it may have besides.
    SEVERAL_EQUATIONS = "several equations, as with `alpha` or cutpoints"
    VARIATION = "a dispersion equation"
    PEARSON = '`scale="pearson"`'
    ABSORBED = "absorbed effects"
    RANDOM = "random effects"
    CROSSED = "crossed random effects"
    PRIOR = "a prior"
    PENALTY = "a penalty"
    SMOOTH = "smooth terms"


class Request(Enum):
    """What can be asked for. Each value is its name in the manual."""

    ABSORB = "absorbed effects"
    RANDOM_EFFECTS = "random effects"
    PRIOR = "a prior"
    PENALTY = "`fit_path`"
    SMOOTH = "smooth terms"
    PARTITIONS = "partitions"
    DROP_SEPARATED = '`separation="drop"`'
    SAMPLING_WEIGHTS = "`prob_weights`"

    ROBUST = "HC0, HC1"
    RESAMPLING = "`bootstrap`"
    SIMULATION = "`simulate`, a parametric bootstrap"
    LEVERAGES = "HC2, HC3"
    BIAS_REDUCED = "CR2, CR3"
    WILD = "`wild_test`"
    OPG = "opg"
    HAC = "HAC"
    EXPECTED = "expected information"
    PROFILE = "profile intervals"
    LOGLIKE = "`model.loglike`"
    LIKELIHOOD_TEST = "likelihood-ratio tests"

    PREDICTION_CHECKS = "checks of predictions"
    RESIDUAL_PLOTS = "residual plots"
    PREDICTED_CURVE = "`predicted_curve`"
    CROSS_VALIDATION = "`cross_validate`"
    OPTIMISM = "`validate`, without new data"
    SELECTION = "`stepwise`"
    OTHER_DIAGNOSTICS = "other diagnostics"

    MANY_FITS = "`fit_outcomes`, `fit_by`, `scan`"
    EXPORTS = "`scorer`, `to_polars`, `to_sql`"


def _each(message: str, *features: Feature) -> dict[Feature, str]:
    return dict.fromkeys(features, message)


_CHOICES = Feature.CONDITIONAL, Feature.NESTED_OR_MIXED
_NO_GROUP_EFFECTS = Feature.OTHER_ROWS, Feature.FIRTH, *_CHOICES, Feature.CUSTOM
_NOT_BOTH = (
    "A model cannot have both absorbed effects and random ones. Fit those factors as "
    "dummies, with C()."
)
_ONE_DISPERSION = (
    "A dispersion equation does not combine with absorbed effects. Fit the factors as dummies, "
    "with C()."
)
_NO_LIKELIHOOD = {
    Feature.PEARSON: 'With scale="pearson" there is no likelihood, which this rests on. Use '
    "Wald's tests and intervals, or fit without it."
}
_NO_SHRINKAGE = {
    Feature.FIRTH: "{what} is not available with FirthLogit, which has its own penalty. Use Logit.",
    Feature.SMOOTH: "{what} is not available with smooth terms, which have their own penalty. Use "
    "cr() or bs() in their place.",
    **_each(
        "{what} is not available with {title}. Use fit() alone.",
        Feature.NESTED_OR_MIXED,
        Feature.CUSTOM,
    ),
}
_NO_ROW_SCORES = {
    Feature.ABSORBED: 'cov_type={what!r} is not available with absorbed effects. Use "cluster" or '
    '"HC1".',
    Feature.PRIOR: 'cov_type="{what}" is not defined under a prior; use "HC1".',
    Feature.SMOOTH: 'cov_type="{what}" is not defined with smooth terms; use "HC1".',
}
_NO_MODEL_OF_ROWS = {
    Feature.CUSTOM: "A likelihood of your own has no expected information or leverages: use "
    '"observed" information, a method other than "scoring", and a cov_type other than HC2 and HC3.'
}
_COMPETING = _each(
    "{what} does not apply to {title}, whose rows compete within groups. Use lr_test, "
    "hausman_mcfadden, or the results' shares and elasticities.",
    *_CHOICES,
)
_KNOWN_EFFECTS = {
    Feature.ABSORBED: "{what} does not allow for absorbed effects. Fit the factors as dummies, "
    "with C()."
}
_INDEPENDENT_ROWS = {
    Feature.RANDOM: "{what} takes rows to be independent, and so refuses random effects."
}
_NO_UNITS = {
    Feature.CROSSED: "Crossed groupings link all the rows, so there are no independent units for "
    "robust errors, sampling weights or resampling. Use bootstrap(parametric=True), or clusters "
    "that hold every group whole."
}
_NO_INFERENCE = {Feature.PENALTY: "There is no {what}: " + NO_ERRORS + "."}
_NO_MAXIMUM = {
    Feature.PRIOR: "{what} rests on maximum-likelihood fits, and this has a prior. Fit without "
    "it, or use a Wald test.",
    Feature.SMOOTH: "{what} rests on maximum-likelihood fits, and smooth terms are penalised. "
    "Use the tests in smooths, a Wald test, or aic.",
}
_NO_DIAGNOSTICS = _NO_LIKELIHOOD | _KNOWN_EFFECTS | _INDEPENDENT_ROWS | _NO_INFERENCE | _COMPETING

# In a message, `title` is the model's name and `what` is the user's word for the request.
REFUSALS: dict[Request, dict[Feature, str]] = {
    Request.ABSORB: {
        Feature.RANDOM: _NOT_BOTH,
        Feature.VARIATION: _ONE_DISPERSION,
        **_each(
            "{title} cannot absorb effects; Logit, Probit, CLogLog, Poisson, NegativeBinomial, "
            "Gamma, Tweedie and OLS can. Fit the factors as dummies, with C().",
            Feature.CUMULATIVE,
            Feature.PROPORTION,
            Feature.COUNT_PART,
            *_NO_GROUP_EFFECTS,
        ),
    },
    Request.RANDOM_EFFECTS: {
        Feature.ABSORBED: _NOT_BOTH,
        **_each(
            "{title} cannot have random effects; the models of binary outcomes, counts, amounts "
            "and proportions can, as can OrderedLogit and OrderedProbit. Cluster the errors "
            "instead.",
            Feature.OLS,
            *_NO_GROUP_EFFECTS,
        ),
    },
    Request.PRIOR: _NO_SHRINKAGE,
    Request.PENALTY: {
        Feature.RANDOM: "{what} is not available with random effects. Fit the groups as "
        "dummies, with C().",
        **_NO_SHRINKAGE,
    },
    Request.SMOOTH: _each(
        "{title} cannot have smooth terms. For a curve with fixed degrees of freedom, use "
        'cr(x, df=4, constraints="center").',
        Feature.FIRTH,
        *_CHOICES,
        Feature.CUSTOM,
    ),
    Request.PARTITIONS: {
        Feature.ABSORBED: "absorb needs the data in memory. Collect it first.",
        Feature.RANDOM: "Random effects need the data in memory. Collect it first.",
        Feature.CUSTOM: "A likelihood of your own needs all the rows in memory.",
        **_each(
            "{title} needs its rows in memory, since a group may lie in several partitions. "
            "Collect the data first.",
            *_CHOICES,
        ),
    },
    Request.DROP_SEPARATED: {
        Feature.FIRTH: 'separation="drop" does not apply to {title}, which has finite estimates '
        "on all the rows.",
        Feature.CUSTOM: 'separation="drop" does not apply to {title}, which does not say which '
        "rows it predicts perfectly.",
    },
    Request.MANY_FITS: {
        **_each(
            "{what} is for models of independent rows, and this has group effects. Fit the factors "
            "as dummies, with C(); or fit each model in a loop.",
            Feature.ABSORBED,
            Feature.RANDOM,
        ),
        **_each(
            "{what} is not available with {title}. Fit each model in a loop.",
            *_CHOICES,
            Feature.CUSTOM,
        ),
        Feature.PRIOR: "{what} needs a maximum-likelihood fit; this has a prior. Fit without it.",
        Feature.SMOOTH: "{what} cannot choose the smoothness of each fit. Use cr() or bs() in "
        "place of smooth terms, or fit each model in a loop.",
        **_NO_LIKELIHOOD,
        **_NO_INFERENCE,
    },
    Request.EXPORTS: {
        **_each(
            "{what} works on each row alone, and the rows of {title} compete within groups. Use "
            "predict.",
            *_CHOICES,
        ),
        Feature.CUSTOM: "{what} does not know what a likelihood of your own predicts. Use predict.",
    },
    Request.SAMPLING_WEIGHTS: _NO_UNITS,
    Request.ROBUST: _NO_UNITS,
    Request.RESAMPLING: _NO_UNITS,
    Request.SIMULATION: {
        **_each("{title} cannot simulate outcomes.", *_CHOICES, Feature.CUSTOM),
        Feature.PEARSON: 'With scale="pearson" the model has no distribution to simulate from. Fit '
        "without it.",
    },
    Request.LEVERAGES: {
        **_NO_ROW_SCORES,
        **_NO_MODEL_OF_ROWS,
        **_each(
            "cov_type={what!r} needs leverages, which only models with a single linear predictor "
            'for each outcome have. Use "HC0" or "HC1" for {title}.',
            Feature.SEVERAL_EQUATIONS,
            Feature.AMOUNT,
            Feature.VARIATION,
            Feature.CUMULATIVE,
            Feature.RANDOM,
            *_CHOICES,
        ),
    },
    Request.BIAS_REDUCED: {
        **_each(
            'cov_type="{what}" corrects a maximum-likelihood fit, and this has a penalty or a '
            'prior. Use cov_type="cluster".',
            Feature.FIRTH,
            Feature.PRIOR,
            Feature.SMOOTH,
        ),
        Feature.CUSTOM: 'cov_type="{what}" needs the information of each cluster, which a '
        'likelihood of your own does not give. Use cov_type="cluster", or wild_test.',
    },
    Request.WILD: _each(
        "wild_test needs the scores of a maximum-likelihood fit, and this has a penalty or a "
        "prior. Use bootstrap(groups=...).",
        Feature.FIRTH,
        Feature.PRIOR,
        Feature.SMOOTH,
    ),
    Request.OPG: _NO_ROW_SCORES | _NO_UNITS,
    Request.HAC: _each(
        'The groups of {title} have no order in time; use cov_type="cluster".',
        Feature.RANDOM,
        *_CHOICES,
    ),
    Request.EXPECTED: {
        **_NO_MODEL_OF_ROWS,
        Feature.RANDOM: 'Random effects have no expected information; use information="observed"'
        ', and any method but "scoring".',
        Feature.NESTED_OR_MIXED: 'This model has no expected information; use information="observed'
        '", and any method but "scoring".',
    },
    Request.PROFILE: {
        Feature.ABSORBED: "Absorbed effects are not profiled; use Wald's method, or bootstrap.",
        **_NO_LIKELIHOOD,
    },
    Request.LOGLIKE: {
        Feature.ABSORBED: "With absorbed effects, params alone do not give the likelihood. The "
        "results have llf, and lr_test compares two fits."
    },
    Request.LIKELIHOOD_TEST: {
        **_NO_MAXIMUM,
        **_NO_LIKELIHOOD,
        **_NO_INFERENCE,
    },
    Request.PREDICTION_CHECKS: _COMPETING,
    Request.RESIDUAL_PLOTS: {**_INDEPENDENT_ROWS, **_NO_INFERENCE, **_COMPETING},
    Request.PREDICTED_CURVE: {**_KNOWN_EFFECTS, **_NO_INFERENCE, **_COMPETING},
    Request.CROSS_VALIDATION: {
        **_NO_LIKELIHOOD,
        **_KNOWN_EFFECTS,
        **_INDEPENDENT_ROWS,
        Feature.PENALTY: "{what} would ignore that the penalty was chosen on these rows. Use "
        "fit_path(cv=...), whose cv_loss scores each lambda on rows that it did not see.",
        **_COMPETING,
    },
    Request.OPTIMISM: {
        **_NO_UNITS,
        Feature.ABSORBED: "{what} needs new data here: a resample lacks the effects of the levels "
        "that it did not draw.",
        **_COMPETING,
    },
    Request.SELECTION: {
        **_NO_DIAGNOSTICS,
        Feature.SMOOTH: "{what} does not choose the smoothness of each model. Compare fits by aic.",
    },
    Request.OTHER_DIAGNOSTICS: _NO_DIAGNOSTICS | _NO_MAXIMUM,
}


def allows(request: Request, features: Iterable[Feature | None]) -> bool:
    """Whether a request combines with all these features."""
    return REFUSALS[request].keys().isdisjoint(features)


def require(
    request: Request, features: Iterable[Feature | None], title: str = "", what: str = ""
) -> None:
    """Raise the refusal of the first feature that has one."""
    for feature in features:
        if feature is not None and (message := REFUSALS[request].get(feature)):
            error = DataError if request is Request.PARTITIONS else ValueError
            error = NoInferenceError if feature is Feature.PENALTY else error
            raise error(message.format(title=title, what=what))
