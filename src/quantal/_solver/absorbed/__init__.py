"""Fitting with absorbed factors, whose effects are too many for a dense Hessian."""
