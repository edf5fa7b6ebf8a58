"""All that concerns XLA and the hardware, so that the families' files can hold formulas alone."""
