"""What sdmc adds to the papers' formulas, for thin samples and for sampling designs."""
