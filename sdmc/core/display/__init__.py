"""How sdmc shows itself to a person: results, their words and figures, and the docstrings."""
