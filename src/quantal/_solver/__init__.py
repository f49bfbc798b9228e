"""From a likelihood to an estimate, the same way for every model."""
