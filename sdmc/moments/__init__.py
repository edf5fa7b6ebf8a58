"""Tests of finitely many moment inequalities, and the confidence sets that invert them."""
