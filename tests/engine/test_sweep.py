"""One suite for every family, instruction set and engine."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from quantal import _core
from quantal._design.matrix import Matrix
from quantal._engine.engine import Engine
from quantal._engine.layout import Basis
from quantal._engine.requests import EffectRequest, Push, SweepRequest
from tests.cases import BY_NAME, TRIALS, differences

NATIVE, NUMPY = Engine("native"), Engine("numpy")


@pytest.fixture(params=["numpy", *_core.available_isas()])
def engine(request):
    before = _core.current_isa()
    _core.select_isa(request.param)
    yield NUMPY if request.param == "numpy" else NATIVE
    _core.select_isa(before)


@cache
def problem(name, n=300, width=5, weighted=True):
    """Rows, a layout, and natural parameters near the truth."""
    sample = BY_NAME[name].simulate(n, width, offset=True)
    rng = np.random.default_rng(1)
    weights = {"freq_weights": rng.integers(0, 3, n), "prob_weights": rng.uniform(0.5, 2, n)}
    spec = sample.model(**weights if weighted else {})._spec
    return spec.observed.rows, spec.layout, spec.parameters.to_natural(sample.truth)


def assert_close(actual, expected, tolerance=1e-12):
    for a, b in zip(actual, expected, strict=True):
        if b is not None:
            np.testing.assert_allclose(a, b, rtol=0, atol=tolerance * np.abs(b).max(initial=1))


def requests_for(layout):
    requests = [SweepRequest(kind, ranges=True) for kind in (None, "observed", "outer", "meat")]
    if len(layout.equations) == 1:
        whitening = np.triu(np.full((layout.n_params,) * 2, 0.004))
        requests += [SweepRequest("expected"), SweepRequest("observed", whitening)]
        if not layout.family.jeffreys_penalty:
            requests += [SweepRequest("meat", whitening, power, power == 2) for power in (1, 2)]
    return requests


def effect_request(layout, logarithm):
    equations = range(len(layout.equations))
    return EffectRequest(
        logarithm, 2, [[Push(0, 0, 0.3 + e), Push(1, e % 2, -0.7)] for e in equations]
    )


def test_loglike_is_the_textbook_one(case, engine):
    sample = case.simulate(offset=True)
    spec = sample.model()._spec
    kernel = engine.bind(spec.observed.rows, spec.layout)
    theta = spec.parameters.to_natural(sample.truth)
    expected = case.loglikeobs(sample.truth, sample.y, sample.x, sample.offset)
    if case.kind == "linear":
        expected = -((sample.y - sample.x @ sample.truth - sample.offset) ** 2) / 2
    np.testing.assert_allclose(kernel.row_loglikes(theta), expected, rtol=1e-11, atol=1e-13)
    assert kernel.sweep(theta, SweepRequest()).loglike == pytest.approx(expected.sum(), rel=1e-13)


def test_derivatives_match_differences(case, engine):
    rows, layout, theta = problem(case.name)
    kernel = engine.bind(rows, layout)
    sweep = kernel.sweep(theta, SweepRequest("observed"))
    scores = differences(kernel.row_loglikes, theta)
    hessian = differences(lambda t: kernel.sweep(t, SweepRequest()).score, theta)
    actual = kernel.row_scores(theta), sweep.score, sweep.matrix
    assert_close(actual, (scores, scores.sum(axis=0), -hessian), 1e-9)


def test_outer_products_are_those_of_the_row_scores(case, engine):
    rows, layout, theta = problem(case.name)
    scores = engine.bind(replace(rows, freq_weights=None, prob_weights=None), layout).row_scores(
        theta
    )
    for kind, power in (("outer", 1), ("meat", 2)):
        weights = rows.freq_weights * rows.prob_weights**power
        matrix = engine.bind(rows, layout).sweep(theta, SweepRequest(kind)).matrix
        assert_close([matrix], [scores.T @ (scores * weights[:, None])])


def test_expected_information_averages_the_observed_over_outcomes(case, engine):
    rows, layout, theta = problem(case.name, weighted=False)
    rows = rows.take(slice(6))
    outcomes = np.arange(1500 if case.is_count else max(layout.family.n_outcomes, 2))
    outcomes, widths = np.arange(TRIALS + 1) if case.kind == "beta-binomial" else outcomes, 1
    if case.is_dispersed and case.is_continuous:
        # The trapezoid rule, in the logarithm or the log odds; and Tweedie's atom.
        grid = np.arange(-60, 6 if case.is_amount else 30, 0.05)
        outcomes = np.exp(grid) / (1 if case.is_amount else 1 + np.exp(grid))
        widths = 0.05 * outcomes * (1 if case.is_amount else 1 - outcomes)
        if case.kind == "tweedie":
            outcomes, widths = np.r_[0, outcomes], np.r_[1, widths]
        widths = np.tile(widths, 6)
    outcomes = outcomes[1:] if case.kind == "truncated" else outcomes
    every = replace(rows.take(np.repeat(np.arange(6), len(outcomes))), y=np.tile(outcomes, 6))
    chances = widths * np.exp(NATIVE.bind(every, layout).row_loglikes(theta))
    chances = np.full(len(every), 0.5) if case.kind == "linear" else chances
    average = NATIVE.bind(every.reweighted(chances), layout).sweep(theta, SweepRequest("observed"))
    expected = engine.bind(rows, layout).sweep(theta, SweepRequest("expected"))
    # Tweedie's phi and power keep their observed curvature.
    lines = slice(5 if case.kind == "tweedie" else None)
    assert_close([expected.matrix[lines]], [average.matrix[lines]], 1e-10)


@pytest.mark.parametrize("weighted", [False, True])
def test_native_matches_numpy(case, isa, weighted):
    rows, layout, theta = problem(case.name, weighted=weighted)
    native, twin = NATIVE.bind(rows, layout), NUMPY.bind(rows, layout)
    for request in requests_for(layout):
        assert_close(native.sweep(theta, request), twin.sweep(theta, request))
    assert_close(native.equations(theta), twin.equations(theta))


@pytest.mark.parametrize("logarithm", [False, True])
def test_native_effects_match_numpy(case, isa, logarithm):
    rows, layout, theta = problem(case.name)
    if case.kind == "linear":
        theta = theta + 9 * np.eye(len(theta))[0]
    left = Matrix.of(np.random.default_rng(2).normal(size=(len(rows), 2)))
    arguments = theta, left, effect_request(layout, logarithm)
    assert_close(*(engine.bind(rows, layout).effects(*arguments) for engine in (NATIVE, NUMPY)))
    shifts = np.random.default_rng(3).uniform(-0.1, 0.1, (3, len(layout.equations)))
    arguments = theta, left, arguments[2]._replace(shifts=shifts)
    assert_close(*(engine.bind(rows, layout).effects(*arguments) for engine in (NATIVE, NUMPY)))


def test_row_counts_around_tile_edges(case, isa):
    rows, layout, theta = problem(case.name, weighted=False)
    for n in (1, 2, 7, 8, 9, 31, 32, 33, 127, 128, 129, 255, 256, 257):
        native, twin = (engine.bind(rows.take(slice(n)), layout) for engine in (NATIVE, NUMPY))
        request = SweepRequest("observed", ranges=True)
        assert_close(native.sweep(theta, request), twin.sweep(theta, request))
        assert_close([native.row_scores(theta)], [twin.row_scores(theta)])


@pytest.mark.parametrize("name", ["logit", "zinb2", "multinomial", "generalized"])
def test_widths_around_register_blocks(name, isa):
    for width in (*range(3, 19), 33, 70):
        rows, layout, theta = problem(name, 200, width)
        rng = np.random.default_rng(width)
        bases = [
            Basis(kept, np.eye(len(kept)) + np.triu(rng.normal(0, 0.01, (len(kept),) * 2)))
            for kept, *_ in layout.bases
        ]
        for used in (layout, layout.on_bases(bases)):
            native, twin = NATIVE.bind(rows, used), NUMPY.bind(rows, used)
            for request in requests_for(used):
                assert_close(native.sweep(theta, request), twin.sweep(theta, request), 1e-11)


def _unaligned(x):
    array = np.frombuffer(bytearray(x.nbytes + 1), float, offset=1).reshape(x.shape)
    array[:] = x
    return array


def _read_only(x):
    x = x.copy()
    x.flags.writeable = False
    return x


def _mixed_frame(x):
    kinds = ["bool", "int8", "float32", "uint16", "int64", "float64", "uint8"]
    return pd.DataFrame({j: x[:, j].astype(kind) for j, kind in enumerate(kinds)})


LAYOUTS = {
    "fortran": np.asfortranarray,
    "every other row": lambda x: np.repeat(x, 2, axis=0)[::2],
    "every other column": lambda x: np.repeat(x, 2, axis=1)[:, ::2],
    "inside a wider array": lambda x: np.pad(x, ((0, 0), (3, 30)))[:, 3:-30],
    "reversed": lambda x: x[::-1, ::-1].copy()[::-1, ::-1],
    "reversed rows": lambda x: x[::-1].copy()[::-1],
    "unaligned": _unaligned,
    "read-only": _read_only,
    "frame": _mixed_frame,
    **{
        kind: lambda x, kind=kind: x.astype(kind)
        for kind in ("f2", "f4", ">f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8")
    },
}


def test_every_memory_layout_gives_the_same_bits(case, engine):
    sample = case.simulate(300, 7)
    sample = replace(sample, x=np.abs(sample.x).round())

    def sweep(x, rows):
        spec = sample.model(x=x)._spec
        kernel = engine.bind(spec.observed.rows.take(rows), spec.layout)
        return kernel.sweep(spec.parameters.to_natural(sample.truth), SweepRequest("observed"))

    for rows in (slice(None), np.flatnonzero(np.arange(300) % 140 != 5)):
        expected = sweep(sample.x, rows)
        for arrange in LAYOUTS.values():
            # BLAS sums in an order that depends on the layout.
            assert_close(sweep(arrange(sample.x), rows), expected, 0 if engine is NATIVE else 1e-13)


def test_thread_count_does_not_change_a_bit(case, isa):
    rows, layout, theta = problem(case.name)
    rows = rows.take(np.arange(30_011) % len(rows))
    left = Matrix.of(np.random.default_rng(2).normal(size=(len(rows), 2)))

    def everything(n_threads):
        kernel = Engine("native", n_threads).bind(rows, layout)
        effects = kernel.effects(theta, left, effect_request(layout, False))
        sweep = kernel.sweep(theta, SweepRequest("observed", ranges=True))
        totals = kernel.group_scores(theta, np.arange(len(rows)) % 41, 41)
        return *sweep, *effects, kernel.row_scores(theta), totals

    alone = everything(1)
    assert_close(everything(2), alone, 0)
    assert_close(everything(5), alone, 0)


def test_a_matrix_too_large_for_one_wave_is_summed_the_same_way():
    rows, layout, theta = problem("logit", 9000, 420)
    sweeps = [
        engine.bind(rows, layout).sweep(theta, SweepRequest("observed"))
        for engine in (Engine("native", 1), Engine("native", 5), NUMPY)
    ]
    assert_close(sweeps[1], sweeps[0], 0)
    assert_close(sweeps[1], sweeps[2])


@pytest.mark.parametrize("name", ["logit", "probit", "cloglog", "firth"])
def test_trials_and_fractions(name, engine):
    rows, layout, theta = problem(name, weighted=False)
    trials = np.random.default_rng(3).integers(1, 400, len(rows))
    y = np.random.default_rng(4).binomial(trials, 0.4)
    both = rows.take(np.tile(np.arange(len(rows)), 2))
    both = replace(both, y=np.repeat([1, 0], len(rows)), freq_weights=np.r_[y, trials - y])
    grouped = replace(rows, y=y, trials=trials)
    fractions = replace(rows, y=y / trials, freq_weights=trials)
    for request in (SweepRequest("observed"), SweepRequest("expected")):
        expected = NUMPY.bind(both, layout).sweep(theta, request)
        assert_close(engine.bind(fractions, layout).sweep(theta, request), expected)
        assert_close(engine.bind(grouped, layout).sweep(theta, request)[1:], expected[1:])
