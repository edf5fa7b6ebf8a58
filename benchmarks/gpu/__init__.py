"""The code behind scripts/gpu-check."""
