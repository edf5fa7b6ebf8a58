"""Studies of Lorenz curves, quantile differences, almost dominance and controls."""
