"""Smooth terms: columns with a quadratic penalty, whose weight the data choose."""
