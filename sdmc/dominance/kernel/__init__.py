"""The formulas of the dominance tests. `plan` puts them in order."""
