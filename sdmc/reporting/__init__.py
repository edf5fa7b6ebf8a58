"""Tables and figures of a study, drawn from its stored results alone. It knows no test."""
