"""Read the user's replicate weights, and catch the usual mistakes in giving them."""

import math
from typing import Any, NamedTuple

import numpy as np

from sdmc.core import columns
from sdmc.core.columns import ColumnLike, Floats, Mask
from sdmc.core.display.words import counted
from sdmc.core.errors import InputError
from sdmc.sampling import replicates
from sdmc.sampling.arguments import DesignArguments, per_sample
from sdmc.sampling.reading.samples import Sample


class ReadReplicates(NamedTuple):
    given: DesignArguments  # with checked tables of the used rows, and with Fay's coefficient
    n_replicates: int
    notes: list[str]
    warnings: list[str]


def read_replicates(given: DesignArguments, samples: list[Sample]) -> ReadReplicates:
    kind = replicates.check_replicate_type(given.replicate_type)
    parts = per_sample("replicate_weights", given.replicate_weights, len(samples) == 1)
    tables = [_table(*part, sample, given) for part, sample in zip(parts, samples, strict=True)]
    replicates.check_counts(tables)
    count, scale, rho = tables[0].shape[1], given.replicate_scale, given.fay_rho
    scale = scale if scale is None else replicates.check_scale(scale, count)

    flags = _flags(tables, samples) & (not given.replicate_factors)
    names = np.array(columns.labels(parts[0][1], "replicate_weights", count))
    notes = [
        f"{name} is constant, so it is no replicate and was left out." for name in names[flags]
    ]
    tables, scale = [table[:, ~flags] for table in tables], _of(scale, ~flags)
    for table, sample in zip(tables, samples, strict=True):
        _refuse_other_weights(kind, table, sample)
    ratios = np.vstack([_ratios(*pair) for pair in zip(tables, samples, strict=True)])
    _refuse_off_centre(ratios - 1)
    if kind == "fay" and rho is None and scale is None:
        rho = _fay_rho(ratios)
        notes.append(f"Fay's coefficient was read from the weights as {rho:g}; fay_rho sets it.")
    in_use = replicates.replicate_scale(kind, ratios, rho, scale)
    warnings = _scale_warnings(kind, ratios - 1, in_use, scale is not None)

    for table in tables:
        _refuse_one_cluster(table)
    if not (kept := np.all([table.sum(axis=0) > 0 for table in tables], axis=0)).all():
        warnings.append(
            f"{np.sum(~kept):,} of the {len(kept):,} replicates give a sample no weight, so only "
            f"the other {kept.sum():,} were used. The standard errors may be too small."
        )
        tables = [table[:, kept] for table in tables]
        scale = None if scale is None else _of(scale, kept) / kept.mean()
    given = given._replace(
        replicate_weights=tables if len(tables) == 2 else tables[0],
        replicate_type=kind,
        fay_rho=rho,
        replicate_scale=scale,
    )
    return ReadReplicates(given, int(kept.sum()), notes, warnings)


def _of(scale: Any, kept: Mask) -> Any:
    return scale[kept] if np.ndim(scale) else scale


def _table(name: str, replicates: ColumnLike, sample: Sample, given: DesignArguments) -> Floats:
    """Return a sample's replicate weights, with shape (its used rows, replicates)."""
    if replicates is None:
        raise InputError(
            f"{name} is None. Both samples need their replicate weights, unless they come from "
            "separate surveys: then give design=(Survey(...), Survey(...))."
        )
    table = columns.as_matrix(name, replicates)
    if len(table) != len(sample.complete) or table.shape[1] < 2:
        raise InputError(
            f"{name} has shape {table.shape}, but needs a row for each of the "
            f"{len(sample.complete):,} rows and a column for each of two or more replicates."
        )
    table = table[sample.rows]
    if (lacking := np.isnan(table).any(axis=1)).any():
        raise InputError(
            f"{name} has missing values in {counted(lacking.sum(), 'row')}, first at position "
            f"{sample.rows[lacking].min()}. A row that a replicate leaves out has the weight 0."
        )
    if not given.replicate_factors:
        return table
    if not 0.5 < table.mean() < 2:
        raise InputError(
            f"{name} average {table.mean():.3g}, but factors would average about 1. If they are "
            "full weights, leave out replicate_factors."
        )
    return table * sample.weights[:, None]


def _flags(tables: list[Floats], samples: list[Sample]) -> Mask:
    """Mark the constant columns that cannot be replicates, such as IPUMS's flag REPWTP.

    A true replicate can be constant only if the weights are, and then it is of the others' size.
    """
    table = np.vstack(tables)
    size = table[0] / np.median(table.mean(axis=0)).clip(1e-300)
    unlike = any(sample.is_weighted for sample in samples) | (size < 1 / 3) | (size > 3)
    return np.asarray((table == table[0]).all(axis=0) & (table[0] != 0) & unlike)


def _ratios(table: Floats, sample: Sample) -> Floats:
    """Return each replicate weight over the row's own, whatever the units of either."""
    return table / sample.weights[:, None] * (sample.weights.mean() / table.mean().clip(1e-300))


def _refuse_other_weights(kind: str, table: Floats, sample: Sample) -> None:
    """Refuse forgotten weights, and factors that were given as weights.

    The mean of a row's replicates is its weight, up to a chance error. Except in a bootstrap, their
    spread is also a fixed multiple of the weight.
    """
    if table.shape[1] < 2:
        raise InputError("replicate_weights need two or more columns that are not constant.")
    mean, spread = table.mean(axis=1), table.std(axis=1)
    if not (varies := (mean > 0) & (spread > 1e-6 * mean)).any():
        return
    mean, spread, weight = (np.log(per_row[varies]) for per_row in (mean, spread, sample.weights))
    mismatch = np.std(mean - weight)
    by_chance = np.sqrt(np.mean(np.exp(2 * (spread - mean))) / table.shape[1])
    follows_mean = kind != "bootstrap" and np.std(spread - mean) < np.std(spread - weight) / 2
    if mismatch < 0.02 + (0 if follows_mean else 3 * by_chance):
        return
    if not sample.is_weighted:
        raise InputError(
            "The replicate weights differ from row to row, but the rows have no weights of their "
            "own. Give the full-sample weights too, as weights= or --weights."
        )
    if np.std(mean) < mismatch / 2:
        raise InputError(
            "replicate_weights do not vary with the weights, so they look like factors. Say so "
            "with Survey(replicate_factors=True) or --replicate-factors."
        )


def _refuse_off_centre(changes: Floats) -> None:
    """Sound replicates scatter around the weights, so each row's mean change is near zero."""
    if np.abs(changes).max() < 1e-9:
        raise InputError("replicate_weights do not differ from the weights, so they show no error.")
    if np.mean(changes.mean(axis=1) ** 2) > np.mean(changes**2) * (0.15 + 2 / changes.shape[1]):
        raise InputError(
            "replicate_weights do not average out to the weights. Check that weights names the "
            "full-sample weight from which these replicates were made."
        )


def _refuse_one_cluster(table: Floats) -> None:
    direction = replicates.directions(table)
    if replicates.are_alike(direction, direction[0]).all():
        raise InputError(
            "All the rows of a sample lie in one cluster, as the replicate weights treat them all "
            "alike. So its variance cannot be estimated."
        )


def _fay_rho(ratios: Floats) -> float:
    """Fay multiplies each weight by rho or by 2 - rho. Calibrating blurs that a little."""
    low, middle, high = np.quantile(np.abs(ratios / np.mean(ratios) - 1), [0.2, 0.5, 0.8])
    if not 0 < middle < 1.005 or high - low > 0.2 * middle:
        raise InputError("The replicate weights do not show Fay's coefficient. Give it as fay_rho.")
    return abs(round(1 - float(middle), 2))


def _scale_warnings(kind: str, changes: Floats, scale: Any, was_given: bool) -> list[str]:
    """Under the right scale, a row's squared changes add up to about 1.

    Calibration adds a little to that, least in a jackknife. A finite-population correction takes
    from it, and is by custom put into the scales of a jackknife within strata.
    """
    changes = changes[replicates.directions(changes + 1).any(axis=1)]
    if not len(changes):
        return []
    typical = float(np.median(np.sum(scale * changes**2, axis=1)))
    in_pairs = np.median(np.sum(np.abs(changes) > 0.5, axis=1)) == 1 and changes.max() > 0.9
    low, high = (0.7, 1.25) if kind in replicates.JACKKNIVES else (0.7, 1.6)
    if was_given and kind in replicates.JACKKNIVES and not in_pairs:
        low = 0.3 if np.ndim(scale) == 0 else 0
    if low < typical < high:
        return []
    advice = "Check the type and the scale against the survey's documentation."
    if kind in replicates.JACKKNIVES:
        advice = "One replicate for each pair of clusters is 'jk2', with the scale 1. "
        advice += "One for each cluster within strata is 'jkn'."
    elif kind == "bootstrap" and typical < 1:
        advice = "If the file has multiplicities, as the SCF does, multiply the replicates by them."
    expected = "replicate_scale implies" if was_given else f"those of type {kind!r} do"
    return [
        f"These replicates vary {typical:.2g} times as much as {expected}, so the standard errors "
        f"may be {math.sqrt(typical):.2g} times the right ones. {advice}"
    ]
