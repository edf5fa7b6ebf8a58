"""The formulas of the two affiliation tests, `jpw` and `scan`."""
