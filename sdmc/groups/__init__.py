"""Dominance among several groups, by distribution functions or by Lorenz curves."""
