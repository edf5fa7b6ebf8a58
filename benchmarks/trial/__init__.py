"""Measure sdmc on a GPU in one short command. docs/gpu.md says how."""
