"""Likelihoods that have no finite maximum: proving that, and naming the columns."""
