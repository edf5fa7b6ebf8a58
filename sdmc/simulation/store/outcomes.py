"""Read a study's outcomes from the store, each of them once."""

import itertools
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from sdmc.simulation.stopping import Standing, standings
from sdmc.simulation.store.files import Group, Manifest, Part, read_chunks
from sdmc.simulation.study import Cell


def named_cells(cells: list[Cell], group: Group) -> list[Cell]:
    """Return those of a study's cells that belong to a group."""
    return [cell for cell in cells if group.fixed.items() <= cell.items()]


def group_cells(cells: list[Cell], group: Group) -> np.ndarray:
    """Return the values of their varying axes, with shape (cells, axes)."""
    values = [[cell[name] for name in group.varying] for cell in named_cells(cells, group)]
    return np.array(values, dtype=np.float64)


def stored_parts(
    folder: Path, manifest: Manifest, group: Group, set_aside: bool = False
) -> Iterator[Part]:
    """Yield each of the study's stored outcomes once. The store may hold repeats, and others."""
    position = {tuple(cell): index for index, cell in enumerate(group_cells(manifest.cells, group))}
    seen = np.zeros((len(position), manifest.replications), dtype=bool)
    for chunk in read_chunks(folder, group, set_aside):
        wanted = np.flatnonzero(chunk.replications < manifest.replications)
        for index, cell in enumerate(chunk.cells):
            if (row := position.get(tuple(cell))) is not None:
                new = wanted[~seen[row, chunk.replications[wanted]]]
                seen[row, chunk.replications[new]] = True
                errors = [chunk.errors[i] for i in new] if chunk.errors else []
                yield Part(row, chunk.replications[new], chunk.values[new, index], errors)


def standings_of(
    folder: Path, manifest: Manifest, group: Group, shard: tuple[int, int] = (0, 1)
) -> list[Standing]:
    """Return how far each of a group's cells must go. Without a precision, that is to the end."""
    n_cells, most = len(named_cells(manifest.cells, group)), manifest.replications
    if manifest.precision is None:
        return [Standing(most, False, most)] * n_cells
    stored = stored_parts(folder, manifest, group)
    return standings(stored, n_cells, group.columns, most, manifest.precision, shard)


def parts(folder: Path, manifest: Manifest, group: Group) -> Iterator[Part]:
    """Yield the outcomes that count: those stored, but none beyond where their cell stopped."""
    cells = standings_of(folder, manifest, group)
    for part in stored_parts(folder, manifest, group):
        if cells[part.cell].stopped:
            kept = part.replications < cells[part.cell].goal
            errors = list(itertools.compress(part.errors, kept))
            part = Part(part.cell, part.replications[kept], part.values[kept], errors)
        if len(part.replications):
            yield part


def completed(folder: Path, manifest: Manifest, group: Group) -> np.ndarray:
    """Mark the stored outcomes, with shape (cells, replications), setting damaged chunks aside."""
    done = np.zeros((len(group_cells(manifest.cells, group)), manifest.replications), dtype=bool)
    for part in stored_parts(folder, manifest, group, set_aside=True):
        done[part.cell, part.replications] = True
    return done


def in_grid_order(table: pd.DataFrame, manifest: Manifest, *then: str) -> pd.DataFrame:
    def rank(column: pd.Series) -> pd.Series:
        if not (axis := manifest.grid.get(str(column.name))):
            return column
        ranks = column.map({value: i for i, value in enumerate(axis)})
        return ranks.fillna(axis.index(None)).astype(int) if None in axis else ranks

    for name, axis in manifest.grid.items():
        if None in axis:  # pandas has made it NaN, and whole numbers beside it floats
            table[name] = pd.Series(np.array(axis, object)[rank(table[name])], table.index, object)
    names = [*manifest.grid, *then]
    return table.sort_values(names, key=rank, kind="stable", ignore_index=True) if names else table


def read_outcomes(
    folder: Path, manifest: Manifest, measures: Collection[str] | None = None
) -> pd.DataFrame:
    """Return a row for each cell, replication, method and measure. A failure's value is NaN."""
    tables = []
    for group in manifest.groups:
        cells = named_cells(manifest.cells, group)
        kept = [i for i, c in enumerate(group.columns) if measures is None or c.measure in measures]
        names = np.array([group.columns[i][:2] for i in kept], dtype=object).reshape(-1, 2)
        for part in parts(folder, manifest, group):
            method, measure = np.tile(names, (len(part.replications), 1)).T
            numbers = np.repeat(part.replications, len(kept))
            rows = {"replication": numbers, "method": method, "measure": measure}
            values = {"value": part.values[:, kept].ravel()}
            tables.append(pd.DataFrame(cells[part.cell] | rows | values))
    if not tables:
        return pd.DataFrame(columns=[*manifest.grid, "replication", "method", "measure", "value"])
    return in_grid_order(pd.concat(tables, ignore_index=True), manifest, "replication")


def read_errors(folder: Path, manifest: Manifest) -> pd.DataFrame:
    """Return a row for each replication of a cell that raised."""
    rows = [
        [*group.fixed.values(), number, message]
        for group in manifest.groups
        if manifest.origin.get("engine") == "python"
        for part in parts(folder, manifest, group)
        for number, message in zip(part.replications.tolist(), part.errors, strict=False)
        if message
    ]
    errors = pd.DataFrame(rows, columns=[*manifest.grid, "replication", "message"])
    return in_grid_order(errors, manifest, "replication") if rows else errors
