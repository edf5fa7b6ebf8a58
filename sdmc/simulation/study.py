"""A study: what to generate, what to record, and the grid of cells to do it on."""

import inspect
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array

from sdmc.core.errors import InputError, did_you_mean
from sdmc.core.validation import check_integer, check_seed

Cell = dict[str, Any]
Grid = dict[str, list[Any]]
Outcomes = Mapping[str, Mapping[str, Any]]

MAX_REPLICATIONS = 2**31 - 1
# The tables of results use these names for their own columns.
_RESERVED = (
    *("method", "measure", "estimate", "se", "lower", "upper", "replications", "failures"),
    *("published", "replication", "value"),
)


@dataclass(frozen=True)
class Study:
    generate: Callable[..., Any]
    analyse: Callable[..., Outcomes]
    grid: Grid
    replications: int
    seed: int
    sample_axes: tuple[str, ...]  # the grid's names that ``generate`` takes
    analysis_axes: tuple[str, ...]  # and those that ``analyse`` takes

    def draw(self, root: Array, replication: Array | int, cell: Cell) -> tuple[Array, Any]:
        """Return a replication's analysis key and its sample. No key depends on the cell."""
        sample_key, analysis_key = jax.random.split(jax.random.fold_in(root, replication))
        parameters = {name: cell[name] for name in self.sample_axes}
        return analysis_key, self.generate(sample_key, **parameters)

    def replicate(self, root: Array, replication: Array | int, cell: Cell) -> tuple[Any, Outcomes]:
        key, sample = self.draw(root, replication, cell)
        return sample, self.analyse(
            key, sample, **{name: cell[name] for name in self.analysis_axes}
        )


def make_study(generate: Any, analyse: Any, grid: Any, replications: Any, seed: Any) -> Study:
    """Check the parts of a study, and route each axis of the grid to whoever takes it."""
    for name, function in {"generate": generate, "analyse": analyse}.items():
        if not callable(function):
            raise InputError(f"{name} must be a function, not {function!r}.")
    grid = read_grid(grid)
    of_sample, takes_any = _keywords(generate, skip=1)
    of_analysis, _ = _keywords(analyse, skip=2)
    for name, parameter in (of_analysis | of_sample).items():
        if name in grid and parameter.annotation in (float, "float"):
            grid[name] = [float(v) if isinstance(v, int) else v for v in grid[name]]
        if name not in grid and parameter.default is parameter.empty:
            raise InputError(f"The study needs a value for {name!r}. Add it to the grid.")
    for name in grid:
        if name not in of_sample and name not in of_analysis and not takes_any:
            hint = did_you_mean(name, of_sample | of_analysis)
            raise InputError(f"The grid has {name!r}, which neither function takes.{hint}")
    return Study(
        generate,
        analyse,
        grid,
        check_integer("replications", replications, 1, MAX_REPLICATIONS),
        check_seed(seed),
        sample_axes=tuple(name for name in grid if name in of_sample or takes_any),
        analysis_axes=tuple(name for name in grid if name in of_analysis),
    )


def _keywords(function: Any, skip: int) -> tuple[dict[str, inspect.Parameter], bool]:
    """Return the parameters after the first ``skip``, and whether any keyword is accepted."""
    parameters = list(inspect.signature(function).parameters.values())
    named = [p for p in parameters[skip:] if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    return {p.name: p for p in named}, any(p.kind is p.VAR_KEYWORD for p in parameters)


def read_grid(grid: Any) -> Grid:
    if not isinstance(grid, Mapping):
        raise InputError(f"grid must map names to lists, as in {{'n': [50, 100]}}, not {grid!r}.")
    return {name: _read_axis(name, values) for name, values in grid.items()}


def _read_axis(name: Any, given: Any) -> list[Any]:
    if not isinstance(name, str) or name in _RESERVED:
        raise InputError(f"{name!r} cannot name an axis: the results use it. Choose another name.")
    given = given.tolist() if hasattr(given, "tolist") else given
    listed = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    values = [value.item() if isinstance(value, np.generic) else value for value in listed]
    if not values:
        raise InputError(f"grid.{name} is empty. Give it at least one value.")
    for value in values:
        finite = isinstance(value, int | float) and math.isfinite(value)
        if not finite and not isinstance(value, str):
            raise InputError(f"grid.{name} may hold finite numbers and words, not {value!r}.")
    if len(set(values)) < len(values):
        raise InputError(f"grid.{name} repeats a value: {values}. List each value once.")
    if any(isinstance(v, float) for v in values) and not any(isinstance(v, str) for v in values):
        return [float(value) for value in values]
    return values


def cells_of(grid: Grid) -> list[Cell]:
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
