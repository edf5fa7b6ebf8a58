"""Tests that a regression function is monotone (Chetverikov 2019).

A *window* s is a location and a bandwidth. Within it, b(s) is a weighted sum of y that is positive
if y falls with x, and V(s) is its variance. Equation numbers are the paper's.
"""
