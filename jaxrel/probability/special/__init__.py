"""Special functions, accurate far into the tails and quick to evaluate."""
