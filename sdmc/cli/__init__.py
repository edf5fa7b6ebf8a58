"""The command line. It is the only part that imports Hydra."""
