"""Weighted products of one design."""

from dataclasses import replace

import numpy as np

from quantal._design.matrix import repeated
from quantal._design.rows import Rows
from quantal._design.streams import AnyRows
from quantal._engine.engine import Engine
from quantal._engine.layout import Basis, Layout
from quantal._engine.requests import Sweep, SweepRequest
from quantal._families.gaussian import Gaussian
from quantal._typing import Array


def least_squares_sweep(
    engine: Engine,
    rows: AnyRows,
    design: int,
    basis: Basis,
    target: Array | float = 0.0,
    gram: bool = True,
    theta: Array | None = None,
) -> Sweep:
    """With the rows' weights W: ``score`` is X'W (target - X theta), and ``matrix`` is X'WX."""
    layout = replace(Layout.single(Gaussian(), len(basis.kept)), bases=(basis,))

    def plain(part: Rows) -> Rows:
        y = target if isinstance(target, np.ndarray) else repeated(target, len(part))
        return replace(part, designs=(part.designs[design],), y=y, trials=None)

    request = SweepRequest("observed" if gram else None)
    theta = np.zeros(layout.n_params) if theta is None else theta
    return engine.sweeper(rows.map(plain), layout).sweep(theta, request)


def gram(engine: Engine, rows: AnyRows, design: int, basis: Basis) -> Array:
    """X'WX for the working columns of a design."""
    matrix = least_squares_sweep(engine, rows, design, basis).matrix
    assert matrix is not None
    return matrix
