"""Choose the windows for the user's data: from their bandwidths and region, or the paper's set."""

import numbers
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sdmc.compiler.padding import padded, padded_size
from sdmc.core import columns
from sdmc.core.columns import Floats
from sdmc.core.errors import InputError
from sdmc.core.validation import check_interval, check_number
from sdmc.monotonicity.kernel import windows
from sdmc.monotonicity.kernel.windows import Windows
from sdmc.monotonicity.wild import Bins

_BINS_PER_BANDWIDTH, _QUANTILE_BINS, _MOST_BINS = 32, 2048, 2**14


def read_region(region: Any, dated: bool) -> tuple[float, float] | None:
    if region is None:
        return None
    if np.ndim(region) == 1 and not any(isinstance(end, numbers.Real) for end in region) and dated:
        try:
            region = columns.days([pd.Timestamp(end) for end in region])
        except (TypeError, ValueError):
            raise InputError(f"region must be two dates, as YYYY-MM-DD, not {region!r}.") from None
    return check_interval("region", region)


def read_bandwidths(bandwidths: ArrayLike | None) -> Floats | None:
    if bandwidths is None:
        return None
    values = [check_number("Each of bandwidths", h, 0) for h in np.atleast_1d(bandwidths).tolist()]
    if not values:
        raise InputError("bandwidths is empty. Give at least one, or None for the basic set.")
    return np.unique(values)[::-1]


def _for_few_values(x: Floats, shape: str) -> Floats | None:
    """Return a wider bandwidth if no window of the basic set would hold two values of x.

    That happens when x has two values, or three that are evenly spaced.
    """
    gaps = []
    for part in x:
        values = np.unique(part[np.isfinite(part)])
        if len(values) > 1:
            gaps.append(np.diff(values).min())
            if gaps[-1] <= windows.support(shape) * np.ptp(values) / 2:
                return None
    return np.array([1.5 * max(gaps)]) if gaps else None


def choose_windows(
    x: Floats, bandwidths: Floats | None, region: Any, shape: str
) -> tuple[Windows, bool]:
    """Return the windows of each slice of sorted x, and whether their locations were thinned."""
    low, high = (-np.inf, np.inf) if region is None else check_interval("region", region)
    many = np.isfinite(x).sum() > windows.THINNED_ABOVE
    per_slice, thinned = [], False
    bandwidths = _for_few_values(x, shape) if bandwidths is None else bandwidths
    for part in x:
        part = part[np.isfinite(part)]
        points = np.unique(part[(low <= part) & (part <= high)])
        basic = windows.basic_fractions(len(part)) * (part[-1] - part[0]) / 2
        pairs = [np.zeros((2, 0))]
        for h in basic[basic > 0] if bandwidths is None else bandwidths:
            kept = windows.thin(points, part, h, shape) if many else points
            thinned |= len(kept) < len(points)
            pairs.append(np.stack([kept, np.full(len(kept), h)]))
        per_slice.append(np.hstack(pairs))
    most = max(pairs.shape[1] for pairs in per_slice)
    if most == 0:
        raise InputError(f"No value of x lies in region ({low:g}, {high:g}). Give it in x's units.")
    padded = np.full((2, len(x), most), np.inf)
    for index, found in enumerate(per_slice):
        padded[:, index, : found.shape[1]] = found
    return Windows(padded[0], np.where(np.isfinite(padded[1]), padded[1], 1)), thinned


def drop_sparse(
    x: Floats, chosen: Windows, fewest: int | None, always: bool
) -> tuple[Windows, int]:
    """Return each slice's windows without those of few rows, and how many those were."""
    each = [
        windows.without_sparse(part, Windows(*of_slice), fewest, always)
        for part, *of_slice in zip(x, *chosen, strict=True)
    ]
    kept = Windows(*map(np.stack, zip(*each, strict=True)))
    left = int(np.isfinite(kept.locations).sum())
    if not left:
        raise InputError(f"No window holds {fewest:,} rows. Lower min_window_rows.")
    return kept, int(np.isfinite(chosen.locations).sum()) - left


def choose_bins(x: Floats, chosen: Windows) -> Bins | None:
    """Return narrow bins for each slice of sorted x, or None if there would be too many.

    A mean that never falls in x never falls from bin to bin either, so the null stays true.
    """
    labels, centres = np.zeros(x.shape, int), []
    for bins, part, bandwidths, locations in zip(labels, x, chosen[1], chosen[0], strict=True):
        part = part[np.isfinite(part)]
        width = bandwidths.min(where=np.isfinite(locations), initial=np.inf) / _BINS_PER_BANDWIDTH
        # Where the rows are dense, quantiles cut those bins further.
        quantile = np.searchsorted(part[:: -(-len(part) * len(x) // _QUANTILE_BINS)], part, "right")
        bins[1 : len(part)] = np.cumsum(np.diff((part - part[0]) // width + quantile) > 0)
        bins = bins[: len(part)]
        centres.append(np.maximum.accumulate(np.bincount(bins, part) / np.bincount(bins)))
    if (most := max(map(len, centres))) > _MOST_BINS:
        return None
    return Bins(labels, np.stack([padded(bins, padded_size(most), np.inf) for bins in centres]))  # type: ignore[arg-type]
