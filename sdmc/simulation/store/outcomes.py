"""Read a study's outcomes from the store, each of them once."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sdmc.simulation.grid import Cell
from sdmc.simulation.store.files import Group, Manifest, Part, read_chunks
from sdmc.simulation.store.stopping import Standing, standings


def named_cells(cells: list[Cell], group: Group) -> list[Cell]:
    """Return those of a study's cells that belong to a group."""
    return [cell for cell in cells if group.fixed.items() <= cell.items()]


def placed_cells(cells: list[Cell], group: Group) -> list[list[Cell]]:
    """Return, for each cell that a group stores, those of the study's cells that it stands for."""
    placed: dict[tuple[float, ...], list[Cell]] = {}
    for cell in named_cells(cells, group):
        placed.setdefault(tuple(cell[name] for name in group.varying), []).append(cell)
    return list(placed.values())


def group_cells(cells: list[Cell], group: Group) -> np.ndarray:
    """Return the cells that a group stores, by their varying axes: (cells, axes)."""
    values = [[alike[0][name] for name in group.varying] for alike in placed_cells(cells, group)]
    return np.array(values, dtype=np.float64)


def has_vectors(manifest: Manifest) -> bool:
    return any(column.entry is not None for group in manifest.groups for column in group.columns)


def with_whole_entries(table: pd.DataFrame) -> pd.DataFrame:
    """A measure that is no vector has no entry."""
    return table.astype({"entry": "Int64" if table["entry"].isna().any() else int})


def stored_parts(
    folder: Path, manifest: Manifest, group: Group, set_aside: bool = False
) -> Iterator[Part]:
    """Yield each of the study's stored outcomes once. The store may hold repeats, and others."""
    position = {tuple(cell): index for index, cell in enumerate(group_cells(manifest.cells, group))}
    seen = np.zeros((len(position), manifest.replications), dtype=bool)
    for chunk in read_chunks(folder, group, set_aside):
        numbers, wanted = chunk.replications, chunk.replications < manifest.replications
        each = chunk.seconds / (len(numbers) * len(chunk.cells))
        for index, cell in enumerate(chunk.cells):
            if (row := position.get(tuple(cell))) is not None:
                is_new = wanted & ~seen[row].take(numbers, mode="clip")
                seen[row, numbers[is_new]] = True
                whole = Part(
                    row, numbers, chunk.values[:, index], chunk.errors, chunk.warnings, each
                )
                yield whole.where(is_new)


def standings_of(
    folder: Path, manifest: Manifest, group: Group, shard: tuple[int, int] = (0, 1)
) -> list[Standing]:
    """Return how far each of a group's cells must go. Without a precision, that is to the end."""
    n_cells, most = len(placed_cells(manifest.cells, group)), manifest.replications
    if manifest.precision is None:
        return [Standing(most, False, most)] * n_cells
    stored = stored_parts(folder, manifest, group)
    return standings(stored, n_cells, group.columns, most, manifest.targets(group), shard)


def parts(folder: Path, manifest: Manifest, group: Group) -> Iterator[Part]:
    """Yield the outcomes that count: those stored, but none beyond where their cell stopped."""
    cells = standings_of(folder, manifest, group)
    for part in stored_parts(folder, manifest, group):
        if cells[part.cell].stopped:
            part = part.where(part.replications < cells[part.cell].goal)
        if len(part.replications):
            yield part


def unfinished_cells(folder: Path, manifest: Manifest) -> list[tuple[Cell, str]]:
    """Return the cells that lack replications, each with what it lacks."""
    found: dict[Any, tuple[Cell, str]] = {}
    for group in manifest.groups:
        cells, most = placed_cells(manifest.cells, group), manifest.replications
        counts = np.zeros(len(cells), int)
        for part in stored_parts(folder, manifest, group):
            counts[part.cell] += len(part.replications)
        judged = standings_of(folder, manifest, group)
        for alike, count, standing in zip(cells, counts, judged, strict=True):
            if count < most and not standing.stopped:
                lack = f"{most - count:,} of {most:,} missing"
                if manifest.precision is not None:
                    lack = f"its next checkpoint is at {standing.goal:,}"
                whose = f" for {group.unit}" if group.unit else ""
                for cell in alike:
                    found.setdefault(tuple(cell.values()), (cell, lack + whose))
    return list(found.values())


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
    tables, vectors = [], has_vectors(manifest)
    for group in manifest.groups:
        cells = placed_cells(manifest.cells, group)
        kept = [i for i, c in enumerate(group.columns) if measures is None or c.measure in measures]
        names = np.array([group.columns[i].name for i in kept], dtype=object).reshape(-1, 3)
        for part in parts(folder, manifest, group):
            method, measure, entry = np.tile(names, (len(part.replications), 1)).T
            rows = {"entry": entry.astype(float)} if vectors else {}
            rows |= {"replication": np.repeat(part.replications, len(kept)), "method": method}
            rows |= {"measure": measure, "value": part.values[:, kept].ravel()}
            tables += [pd.DataFrame(cell | rows) for cell in cells[part.cell]]
    if not tables:
        return pd.DataFrame(columns=[*manifest.grid, "replication", "method", "measure", "value"])
    table = in_grid_order(pd.concat(tables, ignore_index=True), manifest, "replication")
    return with_whole_entries(table) if vectors else table


def unit_name(group: Group) -> str:
    """Return a unit's own name, or else those of its methods."""
    return group.unit or ", ".join(dict.fromkeys(column.method for column in group.columns))


def read_messages(folder: Path, manifest: Manifest, kind: str) -> pd.DataFrame:
    """Return a row for each replication of a cell and unit that has "errors", or "warnings"."""
    may_have_some = manifest.origin.get("engine") == "python"
    rows = [
        [*cell.values(), number, unit_name(group), message]
        for group in manifest.groups
        if may_have_some or group.unit
        for placed in [placed_cells(manifest.cells, group)]
        for part in parts(folder, manifest, group)
        for number, message in zip(part.replications.tolist(), getattr(part, kind), strict=False)
        if message
        for cell in placed[part.cell]
    ]
    table = pd.DataFrame(rows, columns=[*manifest.grid, "replication", "method", ""])
    if kind == "errors" and not any(group.unit for group in manifest.groups):
        table = table.drop(columns="method")  # an error in the only function fails all methods
    table = in_grid_order(table, manifest, "replication") if rows else table
    return table.rename(columns={"": "message"})


def read_timings(folder: Path, manifest: Manifest) -> pd.DataFrame:
    """Return the mean seconds of one replication, for each cell and unit."""
    rows = []
    for group in manifest.groups:
        cells = placed_cells(manifest.cells, group)
        seconds, counts = np.zeros((2, len(cells)))
        for part in parts(folder, manifest, group):
            if not np.isnan(part.seconds):
                seconds[part.cell] += part.seconds * len(part.replications)
                counts[part.cell] += len(part.replications)
        means = seconds / np.where(counts > 0, counts, np.nan)
        for alike, mean in zip(cells, means, strict=True):
            rows += [[*cell.values(), unit_name(group), mean] for cell in alike]
    table = in_grid_order(pd.DataFrame(rows, columns=[*manifest.grid, "method", ""]), manifest)
    return table.rename(columns={"": "seconds"})
