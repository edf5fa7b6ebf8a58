"""Check the user's samples and design, and say what a result should report of them."""
