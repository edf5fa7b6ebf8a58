"""The engine that runs a study of plain Python functions in worker processes."""
