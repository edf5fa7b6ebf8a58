"""Readers of people's files, and the example data. Nothing here imports JAX."""
