"""A study's grid: its axes, and the cells that combine their values."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sdmc.core.errors import InputError
from sdmc.core.frames import as_pandas

Cell = dict[str, Any]
Grid = dict[str, list[Any]]

# The tables of results use these names for their own columns.
_RESERVED = (
    *("method", "measure", "estimate", "se", "lower", "upper", "replications", "failures"),
    *("published", "replication", "value"),
)


def read_grid(given: Any) -> tuple[Grid, list[Cell]]:
    """Return the axes and the cells of a grid, or of a list or a data frame of cells."""
    rows = given = as_pandas(given)
    if isinstance(given, Mapping):
        grid = _read_axes(given)
        return grid, cells_of(grid)
    if isinstance(given, pd.DataFrame):
        rows = _with_none(given).to_dict("records")
    if (
        not isinstance(rows, list | tuple)
        or not rows
        or not all(isinstance(r, Mapping) for r in rows)
    ):
        raise InputError(
            "grid must map names to lists, as in {'n': [50, 100]}, or be a list or a data frame "
            f"of cells, as in [{{'n': 50}}, {{'n': 100}}], not {given!r}."
        )
    for row in rows:
        if row.keys() != rows[0].keys():
            raise InputError(
                f"Every cell must have the same names, but {row} and {rows[0]} differ."
            )
    cells = [cell for row in rows for cell in cells_of(_read_axes(row))]
    grid = _read_axes({name: _axis_of([cell[name] for cell in cells]) for name in rows[0]})
    counts = Counter(tuple(cell[name] for name in grid) for cell in cells)
    if len(counts) < len(cells):
        twice = dict(zip(grid, counts.most_common(1)[0][0], strict=True))
        raise InputError(f"The cell {twice} is listed twice. List each once.")
    return grid, cells


def _with_none(data: pd.Series | pd.DataFrame) -> Any:
    """pandas holds None as NaN or NA."""
    return data.astype(object).where(data.notna(), None)


def _axis_of(values: list[Any]) -> list[Any]:
    """Return the distinct values of listed cells, with numbers sorted for the tables."""
    axis = list(dict.fromkeys(values))
    numeric = all(isinstance(value, int | float) for value in axis)
    return sorted(axis) if numeric and axis != sorted(axis, reverse=True) else axis


def crossed(grid: Any, listed: Any) -> list[Cell]:
    """Combine each listed cell with each of the grid's. An axis in both keeps the shared values."""
    pairs = itertools.product(read_grid(listed)[1], read_grid(grid)[1])
    cells = [a | b for a, b in pairs if all(a[name] == b[name] for name in a.keys() & b.keys())]
    if not cells:
        raise InputError(f"None of the experiment's cells has the values of the grid {grid}.")
    return cells


def _read_axes(grid: Mapping[Any, Any]) -> Grid:
    return {name: _read_axis(name, values) for name, values in grid.items()}


def _read_axis(name: object, given: Any) -> list[Any]:
    if not isinstance(name, str) or name in _RESERVED:
        raise InputError(f"{name!r} cannot name an axis: the results use it. Choose another name.")
    given = _with_none(given) if isinstance(given, pd.Series) else given
    given = given.tolist() if hasattr(given, "tolist") else given
    listed = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    values = [value.item() if isinstance(value, np.generic) else value for value in listed]
    if not values:
        raise InputError(f"grid.{name} is empty. Give it at least one value.")
    for value in values:
        if not isinstance(value, int | float | str | None) or value != value:
            raise InputError(f"grid.{name} may hold numbers, words and None, not {value!r}.")
    if len(set(values)) < len(values):
        raise InputError(f"grid.{name} repeats a value: {values}. List each value once.")
    if any(isinstance(v, float) for v in values) and not any(isinstance(v, str) for v in values):
        return [None if value is None else float(value) for value in values]
    return values


def cells_of(grid: Grid) -> list[Cell]:
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def settings_of(cells: Sequence[Cell], axes: Sequence[str]) -> list[Cell]:
    """Return the distinct settings that the cells give these axes."""
    settings = dict.fromkeys(tuple(cell[name] for name in axes) for cell in cells)
    return [dict(zip(axes, values, strict=True)) for values in settings]
