"""Every cell of the table of what combines: it works, or else it is refused as the table says."""

import re
from itertools import product

import numpy as np
import pyarrow as pa
import pyarrow.dataset as ds
import pytest
from matplotlib.figure import Figure
from scipy import special

import quantal as qt
from docs.combinations import TABLES, refusal
from quantal._combinations import REFUSALS, Feature, Request
from tests.cases import BY_NAME
from tests.choices import markets


class OwnLogit(qt.GenericLikelihoodModel):
    def loglikeobs(self, params):
        return special.log_expit((2 * self.endog - 1) * (self.exog @ params))


def rows(name, cls=None, **fixed):
    case = BY_NAME[name]
    frame = case.simulate(300).frame()
    # Firms differ in their outcomes, so that a spread is not 0.
    frame["firm"] = np.argsort(np.argsort(frame.x3 + frame.y / 2 + frame.x2.values[::-1])) // 25
    frame["wave"] = np.argsort(np.argsort(frame.y / 2 + frame.x1.values[::-1])) // 25

    frame["weight"] = 1 + frame.firm % 3

    def make(source=None, terms="x1 + x2", **options):
        data = source(frame) if source else frame
        return (cls or case.cls).from_formula(f"y ~ {terms}", data, **fixed | options)

    return make


def choices(name):
    frame = markets.trips(60).rename(columns={"cost": "x1", "time": "x2"}).assign(weight=2.0)

    def make(source=None, terms="x1 + x2", **options):
        data = source(frame) if source else frame
        return markets.make(name, data, f"chosen ~ {terms} | 0", **options)

    return make


def smoothed(make):
    def with_smooth(source=None, terms="x1 + x2", **options):
        return make(source, re.sub("^x1", "s(x1, k=4)", terms), **options)

    return with_smooth


def with_prior(model, **options):
    return model.fit(prior=qt.priors.Cauchy(), **options)


def plainly(model, **options):
    return model.fit(**options)


def with_scale(model, **options):
    return model.fit(scale="pearson", **options)


def with_penalty(model, **options):
    return model.fit_path(n_lambdas=3).at(0.01)


# For each feature: how to make a model that has it, and how to fit that.
SUBJECTS = {
    Feature.BINARY_OR_COUNT: (rows("logit"), plainly),
    Feature.OLS: (rows("ols"), plainly),
    Feature.AMOUNT: (rows("gamma"), plainly),
    Feature.CUMULATIVE: (rows("ordered-logit"), plainly),
    Feature.PROPORTION: (rows("beta-binomial", trials="m"), plainly),
    Feature.COUNT_PART: (rows("truncated-poisson"), plainly),
    Feature.OTHER_ROWS: (rows("sequential"), plainly),
    Feature.FIRTH: (rows("firth"), plainly),
    Feature.CONDITIONAL: (choices("conditional"), plainly),
    Feature.NESTED_OR_MIXED: (choices("nested"), plainly),
    Feature.CUSTOM: (rows("logit", OwnLogit), plainly),
    Feature.SEVERAL_EQUATIONS: (rows("nb2"), plainly),
    Feature.VARIATION: (rows("nb2", dispersion="~ x3"), plainly),
    Feature.PEARSON: (rows("poisson"), with_scale),
    Feature.ABSORBED: (rows("logit", absorb="firm"), plainly),
    Feature.RANDOM: (rows("logit", random_intercept="firm"), plainly),
    Feature.CROSSED: (rows("logit", random_intercept=["firm", "wave"]), plainly),
    Feature.PRIOR: (rows("logit"), with_prior),
    Feature.SMOOTH: (smoothed(rows("logit")), plainly),
    Feature.PENALTY: (rows("logit"), with_penalty),
}


def lazily(frame):
    return ds.dataset(pa.Table.from_pandas(frame, preserve_index=False))


def in_regions(frame):
    """With clusters that hold every group whole."""
    if "person" in frame:
        return frame.assign(region=frame.person % 6)
    return frame.assign(region=(region := frame.firm % 6), wave=2 * region + frame.wave // 6)


def many(model, fit):
    if fit is plainly:
        model.fit_by(np.zeros(len(model.endog)))
    return fit(model).scan(np.cos(np.arange(len(model.endog))))


ASKS = {
    Request.ABSORB: lambda make, fit: fit(make(absorb="firm")),
    Request.RANDOM_EFFECTS: lambda make, fit: fit(make(random_intercept="firm")),
    Request.PRIOR: lambda make, fit: with_prior(make()),
    Request.PENALTY: lambda make, fit: with_penalty(make()),
    Request.SMOOTH: lambda make, fit: fit(make(terms="s(x1) + x2")),
    Request.PARTITIONS: lambda make, fit: fit(make(lazily)),
    Request.DROP_SEPARATED: lambda make, fit: fit(make(), separation="drop"),
    Request.MANY_FITS: lambda make, fit: many(make(), fit),
    Request.EXPORTS: lambda make, fit: fit(make()).to_sql(),
    Request.SAMPLING_WEIGHTS: lambda make, fit: fit(make(prob_weights="weight")),
    Request.ROBUST: lambda make, fit: fit(make(), cov_type="HC1"),
    Request.RESAMPLING: lambda make, fit: fit(make()).bootstrap(3, seed=0),
    Request.SIMULATION: lambda make, fit: fit(make()).simulate(),
    Request.LEVERAGES: lambda make, fit: fit(make(), cov_type="HC3"),
    Request.OPG: lambda make, fit: fit(make(), cov_type="opg"),
    Request.HAC: lambda make, fit: fit(make(), cov_type="HAC", cov_kwds={"maxlags": 2}),
    Request.EXPECTED: lambda make, fit: fit(make(), information="expected"),
    Request.PROFILE: lambda make, fit: fit(make()).conf_int(method="profile"),
    Request.LOGLIKE: lambda make, fit: (res := fit(make())).model.loglike(res.params),
    Request.LIKELIHOOD_TEST: lambda make, fit: qt.diagnostics.lr_test(
        fit(make(terms="x1")), fit(make())
    ),
    Request.PREDICTION_CHECKS: lambda make, fit: qt.plots.compare_predictions(
        fit(make(terms="x1")), fit(make()), ax=Figure().subplots()
    ),
    Request.RESIDUAL_PLOTS: lambda make, fit: qt.plots.residuals(
        fit(make()), ax=Figure().subplots()
    ),
    Request.PREDICTED_CURVE: lambda make, fit: qt.plots.predicted_curve(
        fit(make()), "x1", ax=Figure().subplots()
    ),
    Request.CROSS_VALIDATION: lambda make, fit: qt.diagnostics.cross_validate(fit(make()), seed=0),
    Request.OPTIMISM: lambda make, fit: qt.diagnostics.validate(fit(make()), n_boot=3, seed=0),
    Request.BIAS_REDUCED: lambda make, fit: fit(
        make(in_regions), cov_type="CR2", cov_kwds={"groups": "region"}
    ),
    Request.WILD: lambda make, fit: (res := fit(make(in_regions))).wild_test(
        np.eye(res.params.size)[1], 99, groups="region", seed=0
    ),
    Request.SELECTION: lambda make, fit: qt.diagnostics.stepwise(fit(make())),
    Request.OTHER_DIAGNOSTICS: lambda make, fit: qt.diagnostics.heatmap_fit(
        fit(make()), nrep=19, seed=0
    ),
}
CELLS = [cell for table in TABLES.values() for cell in product(*table)]


def test_the_manual_shows_every_refusal():
    assert {(f, request) for request, own in REFUSALS.items() for f in own} <= set(CELLS)


@pytest.mark.grid
@pytest.mark.parametrize(("feature", "wanted"), CELLS, ids=lambda each: each.name.lower())
def test_cell(feature, wanted):
    make, fit = SUBJECTS[feature]
    if (message := refusal(wanted, feature)) is None:
        found = ASKS[wanted](make, fit)
        assert getattr(found, "converged", found is not None)
        return
    pattern = ".+".join(map(re.escape, re.split(r"\{.*?\}", message)))
    if wanted in (Request.ABSORB, Request.RANDOM_EFFECTS):
        # A class that could never honour the argument does not have it.
        pattern += "|takes no argument"
    with pytest.raises((ValueError, TypeError), match=pattern):
        ASKS[wanted](make, fit)
