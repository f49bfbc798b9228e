"""Arithmetic that is recorded and not done, so that another language can do it."""
