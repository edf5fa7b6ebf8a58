"""Build a design from its arguments. A person's data and a study's samples both come here."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sdmc.compiler.arrays import inverse_permutation
from sdmc.compiler.types import EitherArray, Scalar
from sdmc.core.columns import ColumnLike
from sdmc.core.errors import InputError
from sdmc.core.ranks import tie_bounds
from sdmc.core.validation import check_choice, check_parameter
from sdmc.sampling import replicates
from sdmc.sampling.block_length import automatic_length
from sdmc.sampling.designs import INDEPENDENT, Blocks, Clusters, Design, Replicates
from sdmc.sampling.samples import per_sample


class DesignArguments(NamedTuple):
    """The keywords that describe a design, as the public functions take them.

    The first three have an entry for each row. With two samples, each of those is a pair.
    """

    cluster: ColumnLike = None
    strata: ColumnLike = None
    replicate_weights: ColumnLike = None
    replicate_type: str | None = None
    fay_rho: float | None = None
    replicate_scale: float | None = None
    block_length: Scalar | str | None = None

    @property
    def has_labels(self) -> bool:
        return self.cluster is not None or self.strata is not None

    def per_row(self) -> dict[str, ColumnLike]:
        """Return those of the first three that were given."""
        return {
            name: own for name, own in zip(self._fields[:3], self, strict=False) if own is not None
        }


def check_combination(given: DesignArguments) -> None:
    names = [name for name, value in given._asdict().items() if value is not None]
    kinds = [{"cluster", "strata"}, {"replicate_weights"}, {"block_length"}]
    if len(used := [min(kind & set(names)) for kind in kinds if kind & set(names)]) > 1:
        why = "Replicate weights already allow for clusters and strata, and blocks are for series"
        raise InputError(f"{used[0]} and {used[1]} cannot combine. {why}; give one design.")
    if "replicate_weights" in names and "replicate_type" not in names:
        types = ", ".join(replicates.REPLICATE_TYPES)
        raise InputError(
            f"replicate_weights need a replicate_type, one of {types}. The survey's documentation "
            "says which."
        )
    for name in {"replicate_type", "fay_rho", "replicate_scale"}.intersection(names):
        if "replicate_weights" not in names:
            raise InputError(f"{name} is given, but no replicate_weights.")


def build_design(
    given: DesignArguments,
    weights: Sequence[EitherArray],
    series: Sequence[EitherArray] = (),
) -> Design:
    """Return the design of samples with these ``weights``, one array for each sample.

    Labels must be numbers, and any array may be traced. ``series`` are the columns from which an
    automatic block length is chosen.
    """
    check_combination(given)
    sizes = [len(own) for own in weights]
    if given.has_labels:
        cluster, strata = np.arange(sum(sizes)), np.zeros(sum(sizes))
        return _clusters(
            cluster if given.cluster is None else _stacked(_parts("cluster", given.cluster, sizes)),
            strata if given.strata is None else _stacked(_parts("strata", given.strata, sizes)),
        )
    if given.replicate_weights is not None:
        tables = _parts("replicate_weights", given.replicate_weights, sizes, dimensions=2)
        return _replicates(given, weights, tables)
    if given.block_length is None:
        return INDEPENDENT
    if isinstance(given.block_length, str):
        check_choice("block_length, unless it is a number,", given.block_length, ["auto"])
        return Blocks(automatic_length(series))
    check_parameter("block_length", given.block_length, 1, min(sizes), "[)")
    return Blocks(1.0 * given.block_length)


def _parts(role: str, given: ColumnLike, sizes: list[int], dimensions: int = 1) -> list[Any]:
    """Return an argument's array for each sample."""
    parts = []
    for (name, own), size in zip(per_sample(role, given, len(sizes) == 1), sizes, strict=True):
        part = own if isinstance(own, jax.core.Tracer) else np.asarray(own)
        if part.ndim != dimensions or len(part) != size or part.dtype.kind not in "biuf":
            raise InputError(
                f"{name} must hold numbers, with {size:,} rows and {dimensions} dimension(s), "
                f"but has shape {part.shape} and type {part.dtype}."
            )
        parts.append(part)
    return parts


def _library(*arrays: EitherArray) -> ModuleType:
    """Return NumPy, unless an array is JAX's. What NumPy computes needs no compiling."""
    return np if all(isinstance(array, np.ndarray) for array in arrays) else jnp


def _stacked(parts: list[EitherArray]) -> Any:
    return _library(*parts).concatenate(parts)


def _clusters(cluster: EitherArray, stratum: EitherArray) -> Clusters:
    """Number the clusters in the order of their labels, within strata."""
    xp = _library(cluster, stratum)
    order = xp.lexsort((cluster, stratum))
    cluster, stratum = xp.asarray(cluster)[order], xp.asarray(stratum)[order]
    new_stratum = xp.append(False, stratum[1:] != stratum[:-1])
    number = xp.cumsum(new_stratum | xp.append(False, cluster[1:] != cluster[:-1]))
    # The count of traced labels is unknown, so there is room for one cluster in each row.
    units = xp.arange(number[-1] + 1 if xp is np else len(order))
    stratum_of_unit = xp.append(xp.cumsum(new_stratum), len(order))[xp.searchsorted(number, units)]
    first, stop = tie_bounds(stratum_of_unit)
    stratum_size = xp.where(units <= number[-1], stop - first, 0)
    return Clusters(number[inverse_permutation(order)], first, stratum_size)


def _replicates(
    given: DesignArguments, weights: Sequence[EitherArray], tables: list[EitherArray]
) -> Replicates:
    if not 2 <= (count := tables[0].shape[1]) == tables[-1].shape[1]:
        raise InputError(
            "replicate_weights must have two or more columns, and the same number of columns for "
            f"both samples, but their shapes are {' and '.join(str(t.shape) for t in tables)}."
        )
    kind = replicates.check_replicate_type(given.replicate_type)
    scale = replicates.replicate_scale(kind, count, given.fay_rho, given.replicate_scale)
    changes = []
    for own, table in zip(weights, tables, strict=True):
        table = table.astype(float)
        shares = table / table.sum(axis=0, keepdims=True)
        changes.append(scale**0.5 * (shares / (own / own.sum())[:, None] - 1))
    return Replicates(_stacked(changes))
