"""The studies of the dominance tests."""
