"""A statistic in its resamples, and the intervals that those give."""
