"""The public entry to the engine."""

from __future__ import annotations

import logging
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from sdmc.choices import Engine
from sdmc.core.display.docstrings import with_shared_text
from sdmc.core.display.words import counted
from sdmc.core.errors import InputError, SdmcWarning
from sdmc.core.execution import show_progress
from sdmc.core.validation import check_flag
from sdmc.simulation.replay import replay_study
from sdmc.simulation.results.result import SimulationResult, result_of
from sdmc.simulation.results.stored import Stored, StoredRun, find_runs
from sdmc.simulation.results.summary import precision_advice, summary_csv
from sdmc.simulation.runs import Run
from sdmc.simulation.store.files import Manifest, write_atomically
from sdmc.simulation.store.outcomes import unfinished_cells
from sdmc.simulation.study import Analyses, Outcomes, by_unit, make_units
from sdmc.simulation.units import run_units

BYTES_PER_ROW = 100  # of the table of outcomes, while it is put together


@with_shared_text
def simulate(
    generate: Callable[..., Any],
    analyse: Analyses,
    grid: Mapping[str, Sequence[Any]] | Sequence[Mapping[str, Any]] | pd.DataFrame,
    *,
    replications: int,
    seed: int = 0,
    out: str | PathLike[str] | None = None,
    engine: Engine = "jax",
    progress: bool | None = None,
    precision: float | Mapping[str, float] | None = None,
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
    precision : float or dict, optional
        Stop each cell once the Monte Carlo standard error of all its measures, but for
        ``statistic`` and ``resampled``, is at most this. A dict gives one for each measure it
        names. It is checked at 100, 125, 160, 200, 250 replications and so on.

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
    units = make_units(generate, by_unit(analyse), grid, replications, seed, engine, precision)
    with session(out, progress) as folder:
        manifest = run_units(Run(units[0], folder, bytes_per_outcome=BYTES_PER_ROW), units)
        result = result_of(Stored([StoredRun(folder, manifest)]), units)
        write_atomically(folder / "summary.csv", summary_csv(result.summary))
    return announced(result, manifest)


@contextmanager
def session(out: str | PathLike[str] | None, progress: bool | None) -> Iterator[Path]:
    """Yield the folder of a study that is run from Python, and show its progress if asked."""
    shown = show_progress.set(
        _is_watched() if progress is None else check_flag("progress", progress)
    )
    try:
        with tempfile.TemporaryDirectory() as scratch:
            yield Path(scratch if out is None else out)
    finally:
        show_progress.reset(shown)


def announced(result: SimulationResult, manifest: Manifest) -> SimulationResult:
    """Warn of what a study's estimates leave out."""
    summary, errors = result.summary, result.errors
    if summary["failures"].any():
        text = (
            "Some replications failed and are left out of the estimates, and those that remain may "
            "not be typical; see summary.failures."
        )
        if len(errors):
            text += f" {len(errors):,} raised, and are in errors. The first: {errors.iloc[0, -1]}"
        if len(errors) and "method" not in errors and summary["method"].nunique() > 1:
            text += " To let each method fail on its own, give analyse as a dict of functions."
        warnings.warn(text, SdmcWarning, stacklevel=3)
    if advice := precision_advice(summary, manifest):
        text = f"Some cells fell short of the precision {manifest.precision_text}; see fell_short."
        warnings.warn(" ".join([text, *advice]), SdmcWarning, stacklevel=3)
    if len(warned := result.warnings):
        text = f"{len(warned):,} replications warned; see warnings. The first: {warned.iloc[0, -1]}"
        logging.getLogger("sdmc").warning(text)
    return result


def load(*folders: str | PathLike[str]) -> SimulationResult:
    """Read the results that one or more runs have stored, without simulating.

    Parameters
    ----------
    *folders : path
        Each is a run's ``out``, or the folder that holds the jobs of a sweep.

    Returns
    -------
    SimulationResult
        The latest study of each folder. Settings in which the runs differ become columns, such as
        ``seed`` or ``method.alpha``. What two runs both hold counts once.

    Raises
    ------
    InputError
        If a folder holds no study, the grids have different axes, or two runs give one method's
        name to different code.

    Examples
    --------
    >>> import jax, sdmc, tempfile
    >>> out = tempfile.mkdtemp()
    >>> methods = {"draw": lambda key, z: {"bias": z}}
    >>> _ = sdmc.simulate(lambda key: jax.random.normal(key), methods, {}, replications=9, out=out)
    >>> len(sdmc.load(out).outcomes)
    9
    """
    if not folders or not all(isinstance(folder, str | PathLike) for folder in folders):
        raise InputError("Give one or more folders, as in load('first', 'second').")
    stored = Stored(find_runs([Path(folder).expanduser() for folder in folders]))
    for folder, manifest in stored.runs:
        if cells := len(unfinished_cells(folder, manifest)):
            text = f"In {folder}, {counted(cells, 'cell', 'are')} missing replications."
            warnings.warn(f"{text} Run the study again to compute them.", SdmcWarning, stacklevel=2)
    return result_of(stored)


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@with_shared_text
def replay(
    generate: Callable[..., Any],
    analyse: Analyses,
    cell: Mapping[str, Any],
    *,
    replication: int,
    seed: int = 0,
    engine: Engine = "jax",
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
    return replay_study(
        make_units(generate, by_unit(analyse), cell, 1, seed, engine), replication, {}
    )
