"""`sdmc reproduce`: run a paper's experiments, and set our numbers beside its own."""
