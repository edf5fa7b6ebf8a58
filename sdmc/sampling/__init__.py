"""Sampling designs: how the rows came into a sample, and so how to resample them.

This package reads and checks a design, draws from it and diagnoses it. It knows no test.
"""
