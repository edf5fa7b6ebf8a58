"""A sampling design from the arguments of `sdmc.kernels.dominance`, which may be traced."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sdmc.core.errors import InputError
from sdmc.core.validation import check_choice, check_parameter
from sdmc.dominance import replicates, sampling, surveys
from sdmc.dominance.block_length import optimal_length
from sdmc.dominance.designs import Samples
from sdmc.dominance.inputs import per_sample
from sdmc.dominance.surveys import DesignArguments


def traced_design(given: DesignArguments, sample: Samples) -> sampling.Design:
    surveys.check_combination(given)
    if given.has_labels:
        return _clusters(given, sample)
    if given.replicate_weights is not None:
        return _replicates(given, sample)
    if (length := given.block_length) is None:
        return sampling.INDEPENDENT
    if isinstance(length, str):
        check_choice("block_length, unless it is a number,", length, ["auto"])
        return sampling.Blocks(jnp.maximum(optimal_length(sample.x), optimal_length(sample.y)))
    check_parameter("block_length", length, 1, min(len(sample.x), len(sample.y)), "[)")
    return sampling.Blocks(jnp.asarray(length, float))


def _parts(role: str, given: Any, sample: Samples, dimensions: int) -> list[Any]:
    parts = []
    for (name, own), values in zip(
        per_sample(role, given, sample.paired), (sample.x, sample.y), strict=False
    ):
        part = own if isinstance(own, jax.core.Tracer) else np.asarray(own)
        if part.ndim != dimensions or len(part) != len(values) or part.dtype.kind not in "biuf":
            raise InputError(
                f"{name} must hold numbers, with {len(values):,} rows and {dimensions} "
                f"dimension(s), but has shape {part.shape} and type {part.dtype}."
            )
        parts.append(part)
    return parts


def _clusters(given: DesignArguments, sample: Samples) -> sampling.Clusters:
    rows = len(sample.x) + (0 if sample.paired else len(sample.y))
    cluster = (
        [np.arange(rows)] if given.cluster is None else _parts("cluster", given.cluster, sample, 1)
    )
    strata = [np.zeros(rows)] if given.strata is None else _parts("strata", given.strata, sample, 1)
    most = rows
    if all(isinstance(part, np.ndarray) for part in (*cluster, *strata)):
        most = len(np.unique(np.c_[np.concatenate(cluster), np.concatenate(strata)], axis=0))
    return sampling.clusters_of(jnp.concatenate(cluster), jnp.concatenate(strata), most)


def _replicates(given: DesignArguments, sample: Samples) -> sampling.Replicates:
    tables = _parts("replicate_weights", given.replicate_weights, sample, 2)
    if not 2 <= (count := tables[0].shape[1]) == tables[-1].shape[1]:
        raise InputError("replicate_weights needs two or more columns, as many for x as for y.")
    kind = replicates.check_replicate_type(given.replicate_type)
    scale = replicates.replicate_scale(kind, count, given.fay_rho, given.replicate_scale)
    weights: Any = sample.weights or [jnp.ones(len(table)) for table in tables]
    changes: list[Array] = [
        sampling.replicate_changes(w, jnp.asarray(table, float), scale)
        for w, table in zip(weights, tables, strict=True)
    ]
    return sampling.Replicates(jnp.vstack(changes))
