"""What sdmc adds to the papers' formulas, for sparse tails and for sampling designs."""
