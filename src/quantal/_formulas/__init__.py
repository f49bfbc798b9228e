"""From a formula's text to its terms, what they learn, and their values."""
