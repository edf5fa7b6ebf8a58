"""Everything that concerns XLA, JAX's compiler, and the hardware.

Keeping it here leaves only formulas in the families' files. No result depends on this package's
choices, only speed and memory do.
"""
