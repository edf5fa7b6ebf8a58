"""What is made of a store: summaries, joined runs, and the result that Python gets."""
