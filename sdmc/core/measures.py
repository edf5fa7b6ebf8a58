"""Names of measures that a study stores, but leaves out of its summary. It imports no JAX."""


class StoredOnly(str):
    """The name of a measure whose mean says little. Other summaries are made from its values."""


PVALUE, STATISTIC, RESAMPLED = map(StoredOnly, ("pvalue", "statistic", "resampled"))
# Which values of the statistic reject, unless it is the large ones: its place in `Alternative`.
ALTERNATIVE = StoredOnly("alternative")
