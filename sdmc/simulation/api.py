"""The public entry to the engine."""

import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import jax
import pandas as pd

from sdmc.core.draws import seed_key
from sdmc.core.errors import InputError, SdmcWarning
from sdmc.core.execution import computing
from sdmc.core.validation import check_integer
from sdmc.simulation.engine import run_study
from sdmc.simulation.outcomes import read_outcomes
from sdmc.simulation.store import write_atomically
from sdmc.simulation.study import MAX_REPLICATIONS, Cell, Outcomes, Study, make_study
from sdmc.simulation.summary import summarise, summary_csv

_BYTES_PER_ROW = 100  # of the table of outcomes, while it is put together


@dataclass(frozen=True, eq=False, repr=False)
class SimulationResult:
    """The outcome of `simulate`.

    Attributes
    ----------
    summary : DataFrame
        A row for each cell, method and measure, with the columns of ``summary.csv``.
    outcomes : DataFrame
        The grid's columns, ``replication``, ``method``, ``measure`` and ``value`` (NaN if failed).
    """

    summary: pd.DataFrame
    outcomes: pd.DataFrame
    _study: Study

    def replay(self, replication: int, /, **cell: Any) -> tuple[Any, Outcomes]:
        """Return the sample and the outcome of one replication of one cell, as `replay` does."""
        return replay_study(self._study, replication, cell)

    def __repr__(self) -> str:
        return self.summary.drop(columns="published").to_string(index=False)

    def _repr_html_(self) -> str:
        table = self.summary.drop(columns="published")
        return table.to_html(index=False, classes="tex2jax_ignore mathjax_ignore")


def simulate(
    generate: Callable[..., Any],
    analyse: Callable[..., Outcomes],
    grid: Mapping[str, Sequence[Any]] | Sequence[Mapping[str, Any]] | pd.DataFrame,
    *,
    replications: int,
    seed: int = 0,
    out: str | PathLike[str] | None = None,
) -> SimulationResult:
    """Run a Monte Carlo study on every local device.

    Parameters
    ----------
    generate : callable
        ``generate(key, **cell)`` returns a sample. Like ``analyse``, it is written with JAX.
    analyse : callable
        ``analyse(key, sample)`` returns ``{method: {measure: scalar}}``. It also gets any axis of
        the grid that it names as a parameter. A true ``failed`` among a method's measures, or a
        value that is not finite, counts as a failure.
    grid : dict, list of dicts or DataFrame
        The values of each axis, of which every combination is a cell; or the cells themselves.
        All cells share random numbers.
    replications, seed : int
    out : path, optional
        A folder that keeps the outcomes and ``summary.csv``. A later call computes only what is
        missing there.

    Examples
    --------
    >>> import jax, sdmc
    >>> def generate(key, n, mu):
    ...     return mu + jax.random.normal(key, (n,))
    >>> def analyse(key, sample):
    ...     return {"z": {"reject": sample.mean() * len(sample) ** 0.5 > 1.645}}
    >>> study = sdmc.simulate(generate, analyse, {"n": [50], "mu": [0.0, 1.0]}, replications=100)
    >>> float(study.summary.estimate[1])
    1.0
    """
    study = make_study(generate, analyse, grid, replications, seed)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch if out is None else out)
        manifest = run_study(study, folder, bytes_per_outcome=_BYTES_PER_ROW)
        summary, outcomes = summarise(folder, manifest), read_outcomes(folder, manifest)
        write_atomically(folder / "summary.csv", summary_csv(summary))
    if summary["failures"].any():
        text = "Some replications failed and are left out of the estimates; see summary.failures."
        warnings.warn(text, SdmcWarning, stacklevel=2)
    return SimulationResult(summary, outcomes, study)


def replay(
    generate: Callable[..., Any],
    analyse: Callable[..., Outcomes],
    cell: Mapping[str, Any],
    *,
    replication: int,
    seed: int = 0,
) -> tuple[Any, Outcomes]:
    """Return the sample and the outcome of one replication of a study, as NumPy values.

    The functions run step by step, so ``print`` and a debugger work inside them.
    """
    return replay_study(make_study(generate, analyse, cell, 1, seed), replication, {})


def replay_study(study: Study, replication: int, chosen: Cell) -> tuple[Any, Outcomes]:
    replication = check_integer("replication", replication, 0, MAX_REPLICATIONS)
    cells = [cell for cell in study.cells if chosen.items() <= cell.items()]
    if len(cells) != 1:
        raise InputError(
            f"To replay, choose one cell: a single value on each axis of {study.grid}."
        )
    with computing():
        return jax.device_get(study.replicate(seed_key(study.seed), replication, cells[0]))
