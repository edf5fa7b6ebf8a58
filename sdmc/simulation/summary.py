"""A study's summary: a row for each cell, method and measure."""

from pathlib import Path

import numpy as np
import pandas as pd

from sdmc.simulation.estimates import Tally, estimate
from sdmc.simulation.stopping import is_precise
from sdmc.simulation.store.files import Manifest
from sdmc.simulation.store.outcomes import in_grid_order, named_cells, parts


def summarise(folder: Path, manifest: Manifest) -> pd.DataFrame:
    """Summarise what the store holds, one chunk at a time."""
    rows, fell_short = [], []
    for group in manifest.groups:
        cells, columns = named_cells(manifest.cells, group), group.columns
        tallies = [[Tally()] * len(columns) for _ in cells]
        for part in parts(folder, manifest, group):
            found = map(Tally.of, columns, part.values.T)
            tallies[part.cell] = list(map(Tally.joined, tallies[part.cell], found))
        for cell, of_cell in zip(cells, tallies, strict=True):
            for column, tally in zip(columns, of_cell, strict=True):
                counts = tally.replications, tally.replications - tally.successes
                rows.append([*cell.values(), *column[:2], *estimate(column, tally), *counts])
                if manifest.precision is not None:
                    fell_short.append(not is_precise(column, tally, manifest.precision))
    names = ["method", "measure", "estimate", "se", "lower", "upper", "replications", "failures"]
    summary = pd.DataFrame(rows, columns=[*manifest.grid, *names]).assign(published=np.nan)
    if manifest.precision is not None:
        summary = summary.assign(fell_short=np.array(fell_short, bool))
    if manifest.exact:
        summary = summary.assign(se=0.0, lower=summary["estimate"], upper=summary["estimate"])
    return in_grid_order(summary, manifest)


def summary_csv(summary: pd.DataFrame) -> bytes:
    """Return the summary as CSV. An apostrophe keeps a spreadsheet from running a label."""

    def as_text(value: object) -> object:
        value = "None" if value is None else value
        is_formula = isinstance(value, str) and value.startswith(tuple("=+-@\t\r"))
        return f"'{value}" if is_formula else value

    safe = summary.map(as_text).rename(columns=as_text)
    return safe.to_csv(index=False, lineterminator="\n", float_format="%.12g").encode()
