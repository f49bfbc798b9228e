"""Guards at the lower end of double precision."""

# Keeps a divisor, or a logarithm's argument, off 0, and changes no number that matters.
TINY = 1e-300
# Anything larger has a reciprocal that can still be multiplied by a count of rows.
LEAST_DIVISOR = 1e-290
