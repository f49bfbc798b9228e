"""A random intercept: a normal effect for each group, which the likelihood integrates out."""
