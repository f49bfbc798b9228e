"""Checks and comparisons of fitted models."""

from quantal.diagnostics._nested import anova, lr_test

__all__ = ["anova", "lr_test"]
