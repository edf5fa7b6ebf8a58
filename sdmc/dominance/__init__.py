"""Restricted stochastic dominance (Lok and Tabri 2019). Our x is the paper's B, and y its A.

D(t) is x's distribution function minus y's, integrated s - 1 times at order s. x dominates y on an
interval if D(t) <= 0 throughout it. Equation numbers are the paper's.
"""
