"""Covariances, statistics and tests of an estimate."""
