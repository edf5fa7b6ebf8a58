"""Write the part of docs/gpu.md that comes from the records in benchmarks/records/."""

import json
import re
from pathlib import Path
from typing import Any

_SECTION = re.compile(r"(?<=<!-- records -->\n).*?(?=<!-- end of records -->)", re.S)
_COLUMNS = {
    "status": "Status",
    "seconds": "Step, s",
    "whole_command": "Whole command, s",
    "tracing": "Tracing",
    "compiling": "Compiling",
    "computing": "Computing",
    "microseconds_a_sample": "µs a sample",
    "least_microseconds": "Least µs",
    "largest_gap_from_results": "Largest gap from `results/`",
    "unlike_the_first_run": "Decisions unlike the first run's",
    "agrees": "Agrees with the CPU",
}


def with_records(page: str, folder: Path) -> str:
    records = [json.loads(path.read_text()) for path in sorted(folder.glob("*.json"))]
    tables = [_table(record) for record in records if record["steps"][0].get("card")]
    text = "\n".join(tables) or "**No GPU has run sdmc**, so no time on one is known.\n"
    return _SECTION.sub(lambda _: f"\n{text}\n", page)


def _table(record: dict[str, Any]) -> str:
    machine, *steps = record["steps"]
    rows = [["Step", *_COLUMNS.values()], ["---"] * (1 + len(_COLUMNS))]
    rows += [[step["name"], *(_cell(step.get(key, "")) for key in _COLUMNS)] for step in steps]
    versions = ", ".join(f"{name} {machine['versions'][name]}" for name in ("sdmc", "jax"))
    caption = f"On {record['device']}, with {machine['cores']} cores; {versions}; {record['date']}."
    return f"{caption}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _cell(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
