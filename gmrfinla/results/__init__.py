"""From a `Posterior` to what the user reads: tables, marginals and criteria."""
