"""A fit's prediction as symbols, and those as Python, Polars and SQL."""
