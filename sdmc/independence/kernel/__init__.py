"""The formulas of the independence tests (`cvm`, `ks`) and of the `estimator`."""
