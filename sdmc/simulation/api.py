"""The public entry to the engine."""

import sys
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from sdmc.core.display.docstrings import with_shared_text
from sdmc.core.errors import SdmcWarning
from sdmc.core.execution import show_progress
from sdmc.core.validation import check_flag
from sdmc.simulation.jax_engine import run as jax_engine
from sdmc.simulation.python_engine import run as python_engine
from sdmc.simulation.replay import replay_study
from sdmc.simulation.result import SimulationResult
from sdmc.simulation.runs import Run
from sdmc.simulation.store.files import write_atomically
from sdmc.simulation.store.outcomes import read_errors, read_outcomes
from sdmc.simulation.study import Outcomes, make_study
from sdmc.simulation.summary import summarise, summary_csv

_BYTES_PER_ROW = 100  # of the table of outcomes, while it is put together


@with_shared_text
def simulate(
    generate: Callable[..., Any],
    analyse: Callable[..., Outcomes],
    grid: Mapping[str, Sequence[Any]] | Sequence[Mapping[str, Any]] | pd.DataFrame,
    *,
    replications: int,
    seed: int = 0,
    out: str | PathLike[str] | None = None,
    engine: Literal["jax", "python"] = "jax",
    progress: bool | None = None,
    precision: float | None = None,
) -> SimulationResult:
    """Run a Monte Carlo study on every local device, or on every core.

    For each cell of the grid it draws many samples, analyses each, and averages the measures. All
    cells share their random numbers, so differences between cells are more precise than the cells'
    own standard errors suggest.

    Parameters
    ----------
    %(study_functions)s
    grid : dict, list of dicts or DataFrame
        The values of each axis, of which every combination is a cell; or the cells themselves.
    replications : int
        The number of samples in each cell. With a ``precision``, the most that a cell may take.
    %(seed)s
    out : path, optional
        A folder that keeps the outcomes and ``summary.csv``. A later call computes only what is
        missing there.
    %(engine)s
    progress : bool, optional
        Whether to show a bar. The default is to do so in a terminal or a notebook.
    precision : float, optional
        Stop each cell once the Monte Carlo standard error of all its measures is at most this.
        It is checked at 100, 125, 160, 200, 250 replications and so on.

    Returns
    -------
    SimulationResult
        Each measure's mean with its Monte Carlo standard error, and every replication's outcome.

    Raises
    ------
    InputError
        If the grid does not fit the functions, JAX cannot trace them, the replications would all
        be the same, or one of them does not fit in memory.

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
    study = make_study(generate, analyse, grid, replications, seed, engine, precision)
    run_study = (python_engine if engine == "python" else jax_engine).run_study
    shown = show_progress.set(
        _is_watched() if progress is None else check_flag("progress", progress)
    )
    try:
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch if out is None else out)
            manifest = run_study(Run(study, folder, bytes_per_outcome=_BYTES_PER_ROW))
            summary, outcomes = summarise(folder, manifest), read_outcomes(folder, manifest)
            errors = read_errors(folder, manifest)
            write_atomically(folder / "summary.csv", summary_csv(summary))
    finally:
        show_progress.reset(shown)
    if summary["failures"].any():
        text = "Some replications failed and are left out of the estimates; see summary.failures."
        if len(errors):
            text += f" {len(errors):,} raised, and are in errors. The first: {errors.iloc[0, -1]}"
        warnings.warn(text, SdmcWarning, stacklevel=2)
    if precision is not None and summary["fell_short"].any():
        text = f"Some cells fell short of the precision {precision:g}; see summary.fell_short."
        warnings.warn(f"{text} Raise replications to go on.", SdmcWarning, stacklevel=2)
    return SimulationResult(summary, outcomes, study, errors)


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@with_shared_text
def replay(
    generate: Callable[..., Any],
    analyse: Callable[..., Outcomes],
    cell: Mapping[str, Any],
    *,
    replication: int,
    seed: int = 0,
    engine: Literal["jax", "python"] = "jax",
) -> tuple[Any, Outcomes]:
    """Return the sample and the outcome of one replication of a study, without running the study.

    The functions are not compiled, so ``print`` and a debugger work inside them.

    Parameters
    ----------
    %(study_functions)s
    cell : dict
        One value for each axis of the grid.
    replication : int
        The replication's number, from 0.
    seed : int
        The study's seed.
    %(engine)s

    Returns
    -------
    sample, outcome
        What ``generate`` and ``analyse`` return, with NumPy in place of JAX arrays.

    Raises
    ------
    InputError
        If ``cell`` does not give one value for each parameter of the functions.

    Examples
    --------
    >>> import jax, sdmc
    >>> def generate(key, n):
    ...     return jax.random.normal(key, (n,))
    >>> def analyse(key, sample):
    ...     return {"mean": {"bias": sample.mean()}}
    >>> sample, outcome = sdmc.replay(generate, analyse, {"n": 50}, replication=17)
    >>> sample.shape
    (50,)
    """
    return replay_study(make_study(generate, analyse, cell, 1, seed, engine), replication, {})
