"""The results in a store, or in several that are joined into one table."""

import itertools
import json
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from sdmc.core.display.words import listed
from sdmc.core.errors import InputError
from sdmc.reporting.verdicts import with_published
from sdmc.simulation.results.summary import summarise
from sdmc.simulation.store import outcomes
from sdmc.simulation.store.files import Manifest, read_manifest


class StoredRun(NamedTuple):
    folder: Path
    manifest: Manifest


def find_runs(folders: Sequence[Path]) -> list[StoredRun]:
    """Return each folder's latest study. A folder without one stands for those within it."""
    found: dict[Path, Path] = {}
    for folder in folders:
        within = [] if (folder / "store").exists() else sorted(folder.glob("*/store/study.json"))
        for place in [path.parents[1] for path in within] or [folder]:
            found.setdefault(place.resolve(), place)
    return [StoredRun(folder, read_manifest(folder)) for folder in found.values()]


@dataclass(frozen=True)
class Stored:
    """One or more runs. The settings in which they differ become the first axes of each table."""

    runs: list[StoredRun]

    def __post_init__(self) -> None:
        first, *others = self.runs
        for other in others:
            if other.manifest.grid.keys() != first.manifest.grid.keys():
                axes = [listed(run.manifest.grid) or "none" for run in (first, other)]
                raise InputError(
                    f"{first.folder} and {other.folder} cannot be joined, as their grids have "
                    f"different axes: {axes[0]} in the first, and {axes[1]} in the second."
                )
        if others:
            self._refuse_other_dgps()
            self._refuse_twins()

    def _refuse_other_dgps(self) -> None:
        """Runs may have different DGPs only if a setting or an axis of words tells them apart."""
        for one, other in itertools.combinations(self.runs, 2):
            if _have_other_dgps(one.manifest, other.manifest):
                raise InputError(
                    f"{one.folder} and {other.folder} cannot be joined, as their DGPs differ: in "
                    "the code of generate, or in data that it reads. Load them apart, or make the "
                    "difference an axis of the grid."
                )

    def _refuse_twins(self) -> None:
        """Two runs may hold one method in one cell only if they have the very same outcomes."""
        source: dict[Any, tuple[str, StoredRun]] = {}
        for run, settings in zip(self.runs, self._settings, strict=True):
            for group in run.manifest.groups:
                for cell in outcomes.named_cells(run.manifest.cells, group):
                    for method in {column.method for column in group.columns}:
                        key = *settings.values(), frozenset(cell.items()), method
                        digest, other = source.setdefault(key, (group.id, run))
                        if digest != group.id:
                            raise InputError(
                                f"{other.folder} and {run.folder} cannot be joined. Both hold "
                                f"{method!r} in the cell {cell} under the same settings, but "
                                f"{_cause(other.manifest, run.manifest)}. Give the methods "
                                "different names, or make the difference an axis of the grid."
                            )

    @cached_property
    def _settings(self) -> list[dict[str, Any]]:
        """Each run's values of the settings that differ."""
        given = [
            {"seed": run.manifest.seed} | run.manifest.origin.get("settings", {})
            for run in self.runs
        ]
        given = [{name: _as_value(value) for name, value in of_run.items()} for of_run in given]

        def differs(name: str) -> bool:
            # A run without a config has no settings, and one without a rival has none of its.
            part = (
                name.rpartition(".")[0]
                if name.startswith(("rivals.", "methods."))
                else name.split(".")[0]
            )
            have = [
                of_run
                for of_run in given
                if any(f"{key}.".startswith(f"{part}.") for key in of_run)
            ]
            return len({of_run.get(name) for of_run in have}) > 1

        names = [
            name for name in dict.fromkeys(n for of_run in given for n in of_run) if differs(name)
        ]
        if clash := set(names) & self.runs[0].manifest.grid.keys():
            raise InputError(f"The runs differ in {clash.pop()}, which also names an axis.")
        return [{name: of_run.get(name) for name in names} for of_run in given]

    @cached_property
    def manifest(self) -> Manifest:
        """The first run's description, with the axes and the labels of all."""
        first, manifests = self.runs[0].manifest, [run.manifest for run in self.runs]
        if len(manifests) == 1:
            return first
        grid = {
            name: _axis_of([settings[name] for settings in self._settings])
            for name in self._settings[0]
        }
        grid |= {
            name: _axis_of([v for m in manifests for v in m.grid[name]]) for name in first.grid
        }
        labels = {k: v for m in manifests[::-1] for k, v in m.report.get("labels", {}).items()}
        return replace(first, grid=grid, report=first.report | {"labels": labels})

    @property
    def rates(self) -> set[str]:
        """The measures that are booleans, under every method."""
        columns = [c for run in self.runs for group in run.manifest.groups for c in group.columns]
        return {c.measure for c in columns} - {c.measure for c in columns if not c.is_rate}

    @property
    def level(self) -> float | str:
        """The level that a config gave the tests, or the axis that holds it. By default 5%."""
        settings = self.manifest.origin.get("settings", {})
        of_equals = {v for name, v in settings.items() if re.fullmatch(r"methods\..+\.alpha", name)}
        given = settings.get("method.alpha", of_equals.pop() if len(of_equals) == 1 else None)
        if given is None:
            return 0.05
        return next(
            (name for name in ("alpha", "method.alpha") if name in self.manifest.grid), given
        )

    def _joined(self, read: Callable[[Path, Manifest], pd.DataFrame], *order: str) -> pd.DataFrame:
        tables = [read(*run) for run in self.runs]
        if len(tables) == 1:
            return tables[0]
        tables = [t.assign(**settings) for t, settings in zip(tables, self._settings, strict=True)]
        table = pd.concat(
            [found for found in tables if len(found)] or tables[:1], ignore_index=True
        )
        axes = list(self.manifest.grid)
        if "entry" in table and "entry" not in axes:
            table, axes = outcomes.with_whole_entries(table), [*axes, "entry"]
        table = table[axes + [name for name in table if name not in axes]]
        # Of two runs that hold the same outcomes, one may have gone further.
        longest = table.sort_values("replications", kind="stable") if "se" in table else table
        keys = [name for name in [*axes, "replication", "method", "measure"] if name in table]
        table = table[~longest.duplicated(keys, keep="last").sort_index()].copy()
        return outcomes.in_grid_order(table, self.manifest, *order) if len(table) else table

    def summary(self) -> pd.DataFrame:
        table = self._joined(
            lambda folder, m: with_published(summarise(folder, m), m.report.get("published", []))
        )
        for name, absent in (("fell_short", False), ("warnings", 0)):
            if name in table and name not in self.manifest.grid:
                table[name] = table[name].where(table[name].notna(), absent).astype(type(absent))
        return table

    def outcomes(self, measures: Collection[str] | None = None) -> pd.DataFrame:
        return self._joined(partial(outcomes.read_outcomes, measures=measures), "replication")

    def messages(self, kind: str) -> pd.DataFrame:
        table = self._joined(partial(outcomes.read_messages, kind=kind), "replication")
        return table[sorted(table, key=lambda name: name == "message")]

    def timings(self) -> pd.DataFrame:
        return self._joined(outcomes.read_timings)


def _have_other_dgps(*manifests: Manifest) -> bool:
    def differ(values: list[Any]) -> bool:
        return None not in values and values[0] != values[1]

    settings = [m.origin.get("settings", {}).items() for m in manifests]
    of_dgp = [{name: v for name, v in given if name.startswith("dgp.")} for given in settings]
    # Another engine or version has other digests, even for the same DGP.
    if differ([m.origin.get("versions") for m in manifests]) or (all(of_dgp) and differ(of_dgp)):
        return False
    ours, theirs = (
        {
            frozenset(c.items()): g.sample
            for g in m.groups
            if g.sample
            for c in outcomes.named_cells(m.cells, g)
        }
        for m in manifests
    )
    if shared := ours.keys() & theirs.keys():
        return any(ours[cell] != theirs[cell] for cell in shared)
    words = [
        {(k, v) for k, axis in m.grid.items() for v in axis if isinstance(v, str)}
        for m in manifests
    ]
    return not differ(words) and differ([m.origin.get("dgp") for m in manifests])


def _axis_of(values: list[Any]) -> list[Any]:
    """Return the distinct values. Numbers are sorted, whatever the order of the folders."""
    axis = list(dict.fromkeys(values))
    return sorted(axis) if all(isinstance(value, int | float) for value in axis) else axis


def _as_value(setting: Any) -> Any:
    """A cell of a table holds one value, so a list becomes its text."""
    return json.dumps(setting).replace('"', "") if isinstance(setting, list | dict) else setting


def _cause(one: Manifest, other: Manifest) -> str:
    ours, theirs = (
        {"the engine": m.origin.get("engine")} | m.origin.get("versions", {}) for m in (one, other)
    )
    for name in ours:
        if ours[name] != theirs.get(name):
            return f"{name} was {ours[name]} in the first and {theirs.get(name)} in the second"
    return "the code that computed it differs"
