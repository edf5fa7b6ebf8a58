"""The studies of the independence test and of the separable model's estimator."""
