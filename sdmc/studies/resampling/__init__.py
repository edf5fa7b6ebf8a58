"""Studies of two well-known bootstrap tests. They use public names only."""
