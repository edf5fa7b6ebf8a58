"""How an error is judged, given how the rows were drawn. Nothing here knows a particular test.

A *scheme* is one way to do that, such as a bootstrap or sign flips. `choice` picks one for a
design, and a test's kernel then calls its operations.
"""
