"""The formulas. `distribution` and `errors` serve all three."""
