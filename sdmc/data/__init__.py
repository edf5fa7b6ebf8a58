"""Readers of the user's files, and the example data. Nothing here imports JAX."""
