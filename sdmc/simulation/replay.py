"""One replication of a study, step by step."""

from typing import Any

import jax

from sdmc.core.draws import seed_key
from sdmc.core.errors import InputError
from sdmc.core.execution import computing
from sdmc.core.validation import check_integer
from sdmc.simulation.python_engine import run as python_engine
from sdmc.simulation.study import MAX_REPLICATIONS, Cell, Outcomes, Study


def replay_study(study: Study, replication: int, chosen: Cell) -> tuple[Any, Outcomes]:
    replication = check_integer("replication", replication, 0, MAX_REPLICATIONS)
    cells = [cell for cell in study.cells if chosen.items() <= cell.items()]
    if len(cells) != 1:
        raise InputError(
            f"To replay, choose one cell: a single value on each axis of {study.grid}."
        )
    if study.engine == "python":
        return python_engine.replay(study, replication, cells[0])
    with computing():
        return jax.device_get(study.replicate(seed_key(study.seed), replication, cells[0]))
