"""A survey's replicate weights: their types, each type's scale, and checks of a person's table."""

import math

import numpy as np

from sdmc.core import columns
from sdmc.core.columns import ColumnLike, Floats
from sdmc.core.errors import InputError
from sdmc.core.validation import check_choice, check_number
from sdmc.sampling.samples import Sample, per_sample

REPLICATE_TYPES = ("brr", "fay", "jackknife", "successive-differences", "bootstrap")
_ALSO_CALLED = {
    "jk1": "jackknife",
    "sdr": "successive-differences",
    "acs": "successive-differences",
}


def check_replicate_type(name: str | None) -> str:
    spelt = name.lower().replace("_", "-").replace(" ", "-") if isinstance(name, str) else None
    spelt = spelt and {"successive-difference": "sdr"}.get(spelt, spelt)
    return check_choice(
        "replicate_type", _ALSO_CALLED.get(spelt or "", spelt or name), REPLICATE_TYPES
    )


def replicate_scale(kind: str, count: int, rho: float | None, scale: float | None) -> float:
    """Return the ``scale`` in the variance formula, scale sum_r (D_r - D)^2."""
    if rho is not None and (kind != "fay" or scale is not None):
        raise InputError("fay_rho goes with replicate_type='fay', and without replicate_scale.")
    if scale is not None:
        return check_number("replicate_scale", scale, 0)
    if kind == "fay":
        return 1 / (count * (1 - check_number("fay_rho", rho, 0, 1, "[)")) ** 2)
    scales = {"brr": 1 / count, "jackknife": 1 - 1 / count, "bootstrap": 1 / (count - 1)}
    return scales.get(kind, 4 / count)


def _replicate_table(name: str, given: ColumnLike, sample: Sample) -> Floats:
    if given is None:
        raise InputError(f"{name} is None. Both samples need their replicate weights.")
    table = columns.as_matrix(name, given)
    if len(table) != len(sample.complete) or table.shape[1] < 2:
        raise InputError(
            f"{name} has shape {table.shape}, but needs a row for each of the "
            f"{len(sample.complete):,} rows and a column for each of two or more replicates."
        )
    if (lacking := np.isnan(table).any(axis=1) & sample.complete).any():
        raise InputError(
            f"{name} has missing values in {lacking.sum():,} row(s), first at position "
            f"{lacking.argmax()}. A row that a replicate leaves out has the weight 0."
        )
    if np.count_nonzero(table[sample.complete].any(axis=1)) > len(sample.rows):
        raise InputError(
            f"{name} gives weight to rows whose own weight is zero. Remove those rows."
        )
    if (empty := table[sample.rows].sum(axis=0) <= 0).any():
        raise InputError(
            f"Replicate {empty.argmax() + 1} of {name} leaves the sample with no weight. The "
            "sample lies in too few clusters for these replicates."
        )
    return table[sample.rows]


def infer_fay_rho(ratios: Floats) -> float:
    """Infer Fay's coefficient from the replicates' ratios to the weights.

    His method multiplies each weight by rho or by 2 - rho. Calibrating the replicates blurs that a
    little.
    """
    low, middle, high = np.quantile(np.abs(ratios / np.mean(ratios) - 1), [0.2, 0.5, 0.8])
    if not 0 < middle < 1.005 or high - low > 0.2 * middle:
        raise InputError("The replicate weights do not show Fay's coefficient. Give it as fay_rho.")
    return abs(round(1 - float(middle), 2))


def read_tables(given: ColumnLike, samples: list[Sample]) -> list[Floats]:
    """Return each sample's replicate weights, with shape (its used rows, replicates)."""
    parts = zip(per_sample("replicate_weights", given, len(samples) == 1), samples, strict=True)
    return [_replicate_table(name, own, sample) for (name, own), sample in parts]


def refuse_off_centre(changes: Floats) -> None:
    """Sound replicates scatter around the weights, so each row's mean change is near zero."""
    if np.abs(changes).max() < 1e-9:
        raise InputError("replicate_weights do not differ from the weights, so they show no error.")
    if np.mean(changes.mean(axis=1) ** 2) > np.mean(changes**2) * (0.15 + 2 / changes.shape[1]):
        raise InputError(
            "replicate_weights do not average out to the weights. Give the full-sample weights "
            "too, and multiply replicates that are mere factors by them."
        )


def scale_warnings(kind: str, changes: Floats) -> list[str]:
    """Warn of a wrong type. Under the right scale a row's squared changes add up to about 1."""
    typical = float(np.median(np.sum(changes**2, axis=1)))
    if 0.6 < typical < 1.6:
        return []
    return [
        f"These replicates vary {typical:.2g} times as much as those of type {kind!r} do, so the "
        f"standard errors may be {math.sqrt(typical):.2g} times the right ones. Check the type, or "
        "give replicate_scale: for a jackknife within strata of m clusters it is (m - 1) / m."
    ]
