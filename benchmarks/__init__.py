"""Speed and memory, measured beside baselines in one run. docs/benchmarks.md has the figures."""
