"""Each likelihood in NumPy: the readable twin of its C family, and all that the rest asks of it."""
