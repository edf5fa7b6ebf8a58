"""The moments' t ratios, in the sample and its resamples, and the selection among them."""
