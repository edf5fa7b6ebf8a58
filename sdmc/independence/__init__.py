"""Independence in separable models (Brown, Deb and Wegkamp 2007)."""
