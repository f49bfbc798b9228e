"""Average treatment effects from observational data."""

from quantal.causal._ate import ate

__all__ = ["ate"]
