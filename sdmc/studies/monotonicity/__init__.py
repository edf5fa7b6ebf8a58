"""The studies of the monotonicity tests."""
