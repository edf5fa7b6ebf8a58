"""What both engines are told about a run, and how they begin one."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sdmc.simulation.digest import Walk
from sdmc.simulation.store import history
from sdmc.simulation.store.files import Group, Manifest
from sdmc.simulation.store.outcomes import completed, standings_of
from sdmc.simulation.study import Study


class ToDo(NamedTuple):
    """What a run lacks of one group. With a precision, it goes from checkpoint to checkpoint."""

    missing: np.ndarray  # (cells, replications): what to compute before asking again
    expected: int  # a forecast of all the outcomes still to compute
    stored: int


@dataclass(frozen=True)
class Run:
    study: Study
    folder: Path
    shard: tuple[int, int] = (0, 1)  # (i, k) takes the replications equal to i modulo k
    report: dict[str, Any] = field(default_factory=dict)  # the layout of tables and figures
    settings: dict[str, Any] = field(default_factory=dict)  # the config's, to explain a change
    bytes_per_outcome: int = 0  # the memory that the caller will need for each stored number
    say: Callable[[str], None] = lambda text: None

    def own_replications(self) -> np.ndarray:
        """Mark the replications of this shard."""
        mine = np.zeros(self.study.replications, dtype=bool)
        mine[self.shard[0] :: self.shard[1]] = True
        return mine

    def manifest(self, groups: list[Group], exact: bool = False) -> Manifest:
        study, origin = self.study, history.origin(self.settings, self.study.engine) | self._dgp
        scope = study.grid, 1 if exact else study.replications, study.seed
        precision = None if exact else study.precision
        # These two can have any scale, and their means are seldom wanted.
        unjudged = ["statistic", "resampled"] * isinstance(precision, float)
        return Manifest(
            *scope, groups, self.report, exact, origin, study.listed, precision, unjudged
        )

    @cached_property
    def _dgp(self) -> dict[str, str]:
        """Identify the DGP's code, so that `load` can tell when two runs have different ones."""
        with suppress(RecursionError):  # a JAX study's code may reach anything
            digest = (walk := Walk()).digest(self.study.generate)
            return {} if walk.unreadable else {"dgp": digest[:32]}
        return {}

    def to_do(self, manifest: Manifest, group: Group) -> ToDo:
        mine, done = self.own_replications(), completed(self.folder, manifest, group)
        missing, expected = ~done & mine, 0
        cells = standings_of(self.folder, manifest, group, self.shard)
        for of_cell, standing in zip(missing, cells, strict=True):
            expected += int(of_cell[: standing.expected].sum())
            of_cell[standing.goal :] = False
        return ToDo(missing, expected, int(np.count_nonzero(done & mine)))

    def say_what_is_reused(self, stored: int, in_a_replication: int) -> None:
        total = int(self.own_replications().sum()) * in_a_replication
        at_most = "" if self.study.precision is None else "at most "
        if stored:
            self.say(f"Reusing {stored:,} of {at_most}{total:,} outcomes from the store.")

    def record(self, manifest: Manifest) -> None:
        if remark := history.record(self.folder, manifest):
            logging.getLogger("sdmc").warning(remark)
