"""The studies of the affiliation tests."""
