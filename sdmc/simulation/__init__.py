"""The Monte Carlo engines and their store. Nothing here knows a particular test.

A *cell* is one combination of a grid's values. A *replication* is one simulated sample of a cell,
and its *outcome* is what the analysis records of it.
"""
