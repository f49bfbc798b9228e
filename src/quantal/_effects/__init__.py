"""Predictions, slopes and comparisons."""
