"""How sdmc shows itself to the user: results, their words and figures, and the docstrings."""
