"""Shrinkage: priors, and the elastic net with its paths."""
