"""Tests that a regression function is monotone (Chetverikov 2019)."""
