"""From a formula's text to its terms, and from a term's expressions to values."""
