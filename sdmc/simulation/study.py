"""A study: what to generate, what to record, and the grid of cells to do it on."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
from jax import Array

from sdmc.choices import Engine, values_of
from sdmc.compiler.machine import host_memory
from sdmc.core.display.words import counted
from sdmc.core.errors import InputError, did_you_mean
from sdmc.core.validation import check_choice, check_integer, check_number, check_seed
from sdmc.simulation.devices import gibibytes
from sdmc.simulation.grid import Cell, Grid, read_grid
from sdmc.simulation.measures import by_method

Precision = float | Mapping[str, float]  # a standard error, for all the measures or by name
Outcomes = Mapping[str, Mapping[str, Any]]
Analyses = Callable[..., Outcomes] | Mapping[str, Callable[..., Mapping[str, Any]]]

MAX_REPLICATIONS = 2**31 - 1
# The memory for keeping track: for each replication of each cell, and for each replication.
_BYTES_PER_MARK = 4
_BYTES_PER_NUMBER = 16


@dataclass(frozen=True)
class Study:
    """A study of one function. One of several functions is a list of these, its *units*."""

    generate: Callable[..., Any]
    analyse: Callable[..., Outcomes]
    grid: Grid  # each axis's values
    cells: list[Cell]  # all their combinations, or some
    replications: int
    seed: int
    sample_axes: tuple[str, ...]  # the grid's names that ``generate`` takes
    analysis_axes: tuple[str, ...]  # and those that ``analyse`` takes
    engine: str
    precision: Precision | None = None
    unit: str = ""  # the key of ``analyse``, if that was one of a dict of functions
    level: float | None = None  # at which a method that gives only a p-value rejects
    why_untraced: str = ""  # if the unit was meant for JAX, and went to the Python engine

    @property
    def listed(self) -> list[Cell] | None:
        """The cells, unless they are the grid's full cross."""
        return None if len(self.cells) == math.prod(map(len, self.grid.values())) else self.cells

    @property
    def method_axes(self) -> tuple[str, ...]:
        """The axes that the analysis names, and any that holds the level of its decision."""
        level = ["alpha"] * bool(self.unit and self.level)
        return tuple(name for name in self.grid if name in (*self.analysis_axes, *level))

    @property
    def axes(self) -> list[str]:
        """The axes on which this unit's outcomes depend."""
        return [name for name in self.grid if name in self.sample_axes + self.method_axes]

    def draw(self, root: Array, replication: Array | int, cell: Cell) -> tuple[Array, Any]:
        """Return the key for a replication's analysis, and its sample."""
        sample_key, analysis_key = replication_keys(root, replication)
        parameters = {name: cell[name] for name in self.sample_axes}
        return analysis_key, self.generate(sample_key, **parameters)

    def replicate(self, root: Array, replication: Array | int, cell: Cell) -> tuple[Any, Outcomes]:
        key, sample = self.draw(root, replication, cell)
        return sample, self.outcomes(key, sample, cell)

    def outcomes(self, key: Array, sample: Any, cell: Cell) -> Outcomes:
        found = self.analyse(key, sample, **{name: cell[name] for name in self.analysis_axes})
        return by_method(found, self.unit, self.level and cell.get("alpha", self.level))


def replication_keys(root: Array, replication: Array | int) -> Array:
    """Return the keys of a sample and of its analysis. All cells and all units share them."""
    return jax.random.split(jax.random.fold_in(root, replication))


def by_unit(analyse: Any, role: str = "analyse") -> dict[str, Callable[..., Any]]:
    """Return the functions by name. A function that is given alone has the name ""."""
    if not isinstance(analyse, Mapping):
        return {"": analyse}
    if not analyse or not all(isinstance(name, str) and name for name in analyse):
        raise InputError(f"{role} must map names to functions, as in {{'mine': my_test}}.")
    return dict(analyse)


def make_study(generate: Callable[..., Any], analyse: Callable[..., Any], *scope: Any) -> Study:
    """As `make_units`, for one function."""
    return make_units(generate, {"": analyse}, *scope)[0]


def make_units(
    generate: Callable[..., Any],
    analyses: Mapping[str, Callable[..., Any]],
    grid: Any,
    replications: int,
    seed: int,
    engine: str = "jax",
    precision: Precision | None = None,
) -> list[Study]:
    """Check the parts of a study, and route each axis of the grid to whoever takes it."""
    for name, function in [("generate", generate), *analyses.items()]:
        if not callable(function):
            raise InputError(f"{name or 'analyse'} must be a function, not {function!r}.")
    grid, cells = read_grid(grid)
    of_sample, takes_any = _keywords(generate, skip=1)
    of_units = {unit: _keywords(function, skip=2)[0] for unit, function in analyses.items()}
    # A named unit's annotations do not count, as adding it must not change the others' cells.
    for name, parameter in (of_units.get("", {}) | of_sample).items():
        if name in grid and parameter.annotation in (float, "float"):
            grid[name] = [float(v) if isinstance(v, int) else v for v in grid[name]]
    for unit, of_analysis in of_units.items():
        for name, parameter in (of_analysis | of_sample).items():
            if name not in grid and parameter.default is parameter.empty:
                who = repr(unit) if unit and name not in of_sample else "The study"
                raise InputError(f"{who} needs a value for {name!r}. Add it to the grid.")
    taken = {*of_sample, *(name for of_analysis in of_units.values() for name in of_analysis)}
    for name in grid:
        if name not in taken and not takes_any:
            hint = did_you_mean(name, taken)
            raise InputError(f"The grid has {name!r}, which neither function takes.{hint}")
    if precision is not None:
        precision = _read_precision(precision)
        if "fell_short" in grid:
            raise InputError("With a precision, the results use 'fell_short'. Rename that axis.")
    return [
        Study(
            generate,
            analyse,
            grid,
            [{name: grid[name][grid[name].index(cell[name])] for name in grid} for cell in cells],
            check_integer("replications", replications, 1, MAX_REPLICATIONS),
            check_seed(seed),
            sample_axes=tuple(name for name in grid if name in of_sample or takes_any),
            analysis_axes=tuple(name for name in grid if name in of_units[unit]),
            engine=check_choice("engine", engine, values_of(Engine)),
            precision=precision,
            unit=unit,
        )
        for unit, analyse in analyses.items()
    ]


def _read_precision(given: Any) -> Precision:
    if not isinstance(given, Mapping):
        return check_number("precision", given, 0, math.inf)
    if not given:
        raise InputError("precision must be a number, or name measures, as in {'reject': 0.005}.")
    return {str(k): check_number(f"precision[{k!r}]", v, 0, math.inf) for k, v in given.items()}


def require_room(study: Study, more_per_mark: int) -> None:
    """Refuse a study whose bookkeeping, and more bytes for each outcome, overflow the memory."""
    cells = len(study.cells)
    each = cells * (_BYTES_PER_MARK + more_per_mark) + _BYTES_PER_NUMBER
    if each * study.replications > (memory := host_memory()):
        raise InputError(
            f"Keeping track of {study.replications:,} replications of {counted(cells, 'cell')} "
            f"takes {gibibytes(each * study.replications)}, but this machine has "
            f"{gibibytes(memory)}. Ask for well under {memory // each:,} replications."
        )


def _keywords(function: Callable[..., Any], skip: int) -> tuple[dict[str, inspect.Parameter], bool]:
    """Return the parameters after the first ``skip``, and whether any keyword is accepted."""
    parameters = list(inspect.signature(function).parameters.values())
    named = [p for p in parameters[skip:] if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    return {p.name: p for p in named}, any(p.kind is p.VAR_KEYWORD for p in parameters)
