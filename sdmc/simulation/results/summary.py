"""A study's summary: a row for each cell, method and measure."""

import math
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from sdmc.simulation.estimates import Tally, estimate
from sdmc.simulation.store.files import Manifest
from sdmc.simulation.store.outcomes import (
    has_vectors,
    in_grid_order,
    parts,
    placed_cells,
    with_whole_entries,
)
from sdmc.simulation.store.stopping import is_precise


def summarise(folder: Path, manifest: Manifest) -> pd.DataFrame:
    """Summarise what the store holds, one chunk at a time."""
    rows, fell_short, warned, entries = [], [], [], []
    for group in manifest.groups:
        cells, columns = placed_cells(manifest.cells, group), group.columns
        tallies = [[Tally()] * len(columns) for _ in cells]
        warnings = np.zeros(len(cells), int)
        for part in parts(folder, manifest, group):
            found = map(Tally.of, columns, part.values.T)
            tallies[part.cell] = list(map(Tally.joined, tallies[part.cell], found))
            warnings[part.cell] += sum(map(bool, part.warnings))
        targets = manifest.targets(group) if manifest.precision else [math.inf] * len(columns)
        for alike, of_cell, count in zip(cells, tallies, warnings, strict=True):
            for cell, (column, tally, target) in product(
                alike, zip(columns, of_cell, targets, strict=True)
            ):
                if column.summarised:
                    counts = tally.replications, tally.replications - tally.successes
                    rows.append([*cell.values(), *column[:2], *estimate(column, tally), *counts])
                    fell_short.append(not is_precise(column, tally, target))
                    warned.append(count)
                    entries.append(column.entry)
    names = ["method", "measure", "estimate", "se", "lower", "upper", "replications", "failures"]
    summary = pd.DataFrame(rows, columns=[*manifest.grid, *names]).assign(published=np.nan)
    if has_vectors(manifest):
        summary.insert(len(manifest.grid), "entry", np.array(entries, float))
        summary = with_whole_entries(summary)
    if manifest.precision is not None:
        summary = summary.assign(fell_short=np.array(fell_short, bool))
    if any(warned) and "warnings" not in manifest.grid:
        summary = summary.assign(warnings=warned)
    if manifest.exact:
        summary = summary.assign(se=0.0, lower=summary["estimate"], upper=summary["estimate"])
    return in_grid_order(summary, manifest)


def precision_advice(summary: pd.DataFrame, manifest: Manifest) -> list[str]:
    """Say why estimates fell short of the precision, and what would help."""
    if manifest.precision is None:
        return []
    short, advice = summary[summary["fell_short"].eq(True) & (summary["replications"] > 0)], []
    for row in short[short["failures"] == short["replications"]][:1].to_dict("records"):
        advice.append(
            f"{row['measure']!r} of {row['method']!r} failed in all {row['replications']:,} "
            "replications of a cell, so that cell did not wait for it. Mend the method, or if it "
            "seldom succeeds, give a fixed number of replications and no precision."
        )
    if ((short["replications"] == manifest.replications) & short["estimate"].notna()).any():
        advice.append("Raise replications to go on.")
    return advice


def summary_csv(summary: pd.DataFrame) -> bytes:
    """Return the summary as CSV. An apostrophe keeps a spreadsheet from running a label."""

    def as_text(value: object) -> object:
        value = "None" if value is None else value
        is_formula = isinstance(value, str) and value.startswith(tuple("=+-@\t\r"))
        return f"'{value}" if is_formula else value

    safe = summary.map(as_text).rename(columns=as_text)
    return safe.to_csv(index=False, lineterminator="\n", float_format="%.12g").encode()
