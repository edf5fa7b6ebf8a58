"""The formulas of the dominance tests. `steps` puts them in order."""
