"""The Monte Carlo engine: grids, keys, batches, devices and the store. It knows no test."""
