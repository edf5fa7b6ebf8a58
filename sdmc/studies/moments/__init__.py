"""The size and power of the test of moment inequalities."""
