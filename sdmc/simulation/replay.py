"""One replication of a study, step by step."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax

from sdmc.core.draws import seed_key
from sdmc.core.errors import InputError
from sdmc.core.execution import computing
from sdmc.core.validation import check_integer
from sdmc.simulation.grid import Cell
from sdmc.simulation.jax_engine.tracing import Tracer
from sdmc.simulation.python_engine import run as python_engine
from sdmc.simulation.python_engine.jax_samples import with_numpy_floats
from sdmc.simulation.study import MAX_REPLICATIONS, Outcomes, Study
from sdmc.simulation.units import traced_or_python


def replay_study(units: Sequence[Study], replication: int, chosen: Cell) -> tuple[Any, Outcomes]:
    """Return the sample, and all the units' outcomes."""
    replication = check_integer("replication", replication, 0, MAX_REPLICATIONS)
    cells = [cell for cell in units[0].cells if chosen.items() <= cell.items()]
    if len(cells) != 1:
        raise InputError(
            f"To replay, choose one cell: a single value on each axis of {units[0].grid}."
        )
    found = [_replay(study, replication, cells[0]) for study in units]
    if not units[0].unit and len(units) == 1:
        return found[0]
    # A function may have changed its sample, so draw that once more.
    sample, _ = _replay(
        replace(units[0], analyse=lambda *_, **__: {}, unit=""), replication, cells[0]
    )
    return sample, {
        method: measures for _, outcome in found for method, measures in outcome.items()
    }


def _replay(study: Study, replication: int, cell: Cell) -> Any:
    if study.unit:
        alone = replace(study, cells=[cell], replications=1)
        study, _ = traced_or_python(alone, Tracer(alone))
    if study.engine == "python":
        return python_engine.replay(study, replication, cell)
    with computing():
        return jax.device_get(
            study.replicate(seed_key(study.seed), replication, with_numpy_floats(cell))
        )
