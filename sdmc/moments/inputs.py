"""Check the user's moments, and choose the scheme for their rows."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sdmc.core import columns
from sdmc.core.columns import ColumnLike, Floats
from sdmc.core.errors import InputError
from sdmc.inference.one_sample import OneSample, with_scheme
from sdmc.sampling.arguments import DesignArguments
from sdmc.sampling.reading.samples import MIN_SAMPLE_ROWS, read_rows


def read_moments(
    values: Floats, given: ColumnLike, weights: ColumnLike, design: DesignArguments, nan_policy: str
) -> OneSample:
    """``values`` are the moments as numbers, and ``given`` is the table that they come from."""
    sample = read_rows({"moments": values}, weights, nan_policy, design)
    columns.require_rows("moments", len(sample.rows), MIN_SAMPLE_ROWS)
    # Moments are computed, so a value that repeats is no code for a missing one.
    return with_scheme(replace(sample, warnings=[]), {"moments": given, "weights": weights}, design)


def read_grid(grid: ColumnLike) -> Floats:
    """Return the points, with shape (P,) for one parameter or else (P, d)."""
    points = columns.as_matrix("grid", grid)
    if not points.size or np.isnan(points).any():
        raise InputError("grid must hold one or more points, and no missing values.")
    return points[:, 0] if np.ndim(grid) == 1 else points


def moments_at(
    function: Callable[..., Any], theta: Any, data: Any, shape: tuple[int, ...] | None = None
) -> Floats:
    """Return ``function(theta, data)`` as a matrix, of this ``shape`` if one is given."""
    if not callable(function):
        raise InputError("moments must be a function: moments(theta, data) returns their matrix.")
    values = np.asarray(function(theta, data), float)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or not values.size or values.shape != (shape or values.shape):
        wanted = shape or "(rows, moments)"
        raise InputError(f"At theta = {theta} the moments have shape {values.shape}, not {wanted}.")
    return values
