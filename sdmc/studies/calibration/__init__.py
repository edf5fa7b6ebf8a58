"""The study that measures every test's size on true nulls shaped like real data."""
