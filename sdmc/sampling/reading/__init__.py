"""Check a person's samples and design, and say what a result should report of them."""
