"""Holds `quantal.formula.api`, at the place where statsmodels has it."""
