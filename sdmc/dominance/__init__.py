"""Restricted stochastic dominance (Lok and Tabri 2019). Our x is the paper's B, and y its A."""
