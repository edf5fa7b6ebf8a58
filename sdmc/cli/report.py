"""Write a stored study's summary, tables and figures."""

import functools
from pathlib import Path

import pandas as pd

from sdmc.cli.arguments import Parser
from sdmc.reporting.render import report_files, terminal_tables, with_published
from sdmc.reporting.tables import show_value
from sdmc.simulation.outcomes import read_outcomes
from sdmc.simulation.store import Manifest, read_manifest, write_atomically
from sdmc.simulation.summary import summarise, summary_csv

_LISTED_CELLS = 12


def report_command(arguments: list[str]) -> None:
    about = "Redraw a run's tables and figures from its store, without simulating."
    parser = Parser("report", about)
    parser.add_argument("folder", type=Path, help="the run's out folder")
    folder = parser.parse_args(arguments).folder
    write_report(folder, read_manifest(folder))


def write_report(folder: Path, manifest: Manifest) -> None:
    summary = with_published(summarise(folder, manifest), manifest.report.get("published", []))
    write_atomically(folder / "summary.csv", summary_csv(summary))
    print(f"\n{terminal_tables(summary, manifest.report)}\n")
    names = ["summary.csv"]
    outcomes_of = functools.partial(read_outcomes, folder, manifest)
    for name, content in report_files(summary, manifest.report, outcomes_of):
        write_atomically(folder / name, content)
        names.append(name)
    print(f"Wrote {', '.join(names)} to {folder}.")
    _say_what_is_missing(summary, manifest)


def _say_what_is_missing(summary: pd.DataFrame, manifest: Manifest) -> None:
    short = summary[summary["replications"] < manifest.replications]
    cells = short[[*manifest.grid, "replications"]].drop_duplicates().to_dict("records")
    if not cells:
        return
    print(f"\nIncomplete: {len(cells)} cell(s) are missing replications.")
    for cell in cells[:_LISTED_CELLS]:
        missing = manifest.replications - cell.pop("replications")
        where = ", ".join(f"{name}={show_value(value)}" for name, value in cell.items())
        print(f"  {where}: {missing:,} of {manifest.replications:,} missing")
    if len(cells) > _LISTED_CELLS:
        print(
            f"  and {len(cells) - _LISTED_CELLS} more; see the replications column of summary.csv"
        )
    print("Run the study's command again to compute them.")
