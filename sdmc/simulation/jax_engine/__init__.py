"""The engine that compiles a study written in JAX, and runs it on every device."""
