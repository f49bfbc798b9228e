"""Random slopes, and nested and crossed groups: any number of random terms."""
