"""Sweeps over the rows: the compiled engine, and the NumPy engine that mirrors it."""
