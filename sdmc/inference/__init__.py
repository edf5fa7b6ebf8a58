"""Resampling schemes and variance estimators for each design. None knows a particular test.

A *scheme* is one way to resample, such as the Rao-Wu bootstrap or the wild bootstrap. `choice`
picks one for a design, and a test's kernel then calls its operations.
"""
