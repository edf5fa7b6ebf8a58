"""The formulas of the monotonicity tests. `chetverikov` puts the main test together."""
