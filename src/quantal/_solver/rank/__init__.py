"""Aliased columns, and a well-conditioned basis for the others."""
