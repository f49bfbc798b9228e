"""Columns, weights and offsets, as the checked rows that the engines read."""
