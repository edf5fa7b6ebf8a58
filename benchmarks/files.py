"""Reading a clean CSV file, beside pandas."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import Contender, race
from sdmc.data.files import read_table
from sdmc.data.values import Reader

_ROWS = 200_000


def csv() -> Iterator[tuple[str, str, float, float, float]]:
    rng = np.random.default_rng(0)
    survey = {
        "id": np.arange(_ROWS),
        "region": rng.choice(["north", "east", "south", "west"], _ROWS),
        "age": rng.integers(18, 90, _ROWS),
        "income": rng.lognormal(10, 1, _ROWS).round(2),
        "weight": rng.lognormal(5, 0.5, _ROWS).round(4),
    }
    files = {
        "two of a survey's five columns": (survey, ["income", "age"]),
        "both of two columns of 17 digits": ({c: rng.normal(size=_ROWS) for c in "xy"}, ["x", "y"]),
    }
    for name, (columns, wanted) in files.items():
        with tempfile.TemporaryDirectory() as folder:
            pd.DataFrame(columns).to_csv(path := Path(folder, "data.csv"), index=False)

            def ours(path: Path = path, wanted: list[str] = wanted) -> list[pd.Series]:
                return list(map(Reader(read_table(str(path), wanted)).numbers, wanted))

            times = race(Contender(ours), Contender(lambda path=path: pd.read_csv(path)))
            yield f"CSV, 200,000 rows: {name}", "pandas", 0.0, *times
