"""Absorbed factors: an effect for each level, which Newton's step eliminates."""
