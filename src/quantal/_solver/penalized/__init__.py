"""Maximising a likelihood less an elastic-net penalty."""
