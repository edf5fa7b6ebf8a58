"""Write a stored study's summary, tables and figures."""

import functools
from pathlib import Path
from typing import Any

import pandas as pd

from sdmc.cli.arguments import Parser
from sdmc.core.display.words import counted
from sdmc.core.errors import InputError
from sdmc.reporting.equal_size import size_adjusted
from sdmc.reporting.render import report_files, terminal_tables, with_published
from sdmc.reporting.tables import show_value
from sdmc.simulation.store.files import Manifest, read_manifest, write_atomically
from sdmc.simulation.store.history import find_study, studies
from sdmc.simulation.store.outcomes import (
    named_cells,
    read_errors,
    read_outcomes,
    standings_of,
    stored_parts,
)
from sdmc.simulation.summary import summarise, summary_csv

_LISTED_CELLS = 12
_RUN_AGAIN = "Run the study's command again to compute them."


def report_command(arguments: list[str]) -> None:
    about = "Redraw a run's tables and figures from its store, without simulating."
    parser = Parser("report", about)
    parser.add_argument("folder", type=Path, help="the run's out folder")
    choice = parser.add_mutually_exclusive_group().add_argument
    choice("--list", action="store_true", help="list the studies that the folder has held")
    choice("--study", metavar="ID", help="redraw one of those, into FOLDER/studies/ID")
    options = parser.parse_args(arguments)
    folder = options.folder
    if options.list:
        _list_studies(folder)
    elif options.study:
        write_report(folder, find_study(folder, options.study), folder / "studies" / options.study)
    else:
        write_report(folder, read_manifest(folder))
        if others := len(studies(folder)) - 1:
            print(
                f"The folder holds {others} earlier stud{'ies' if others > 1 else 'y'}; see --list."
            )


def _list_studies(folder: Path) -> None:
    known = studies(folder)
    if not known:
        raise InputError(f"{folder} holds no study. Give a run's out folder.")
    settings = [manifest.origin.get("settings", {}) for manifest in known.values()]
    for (name, manifest), own in zip(known.items(), settings, strict=True):
        stored = sum(
            part.replications.size
            for g in manifest.groups
            for part in stored_parts(folder, manifest, g)
        )
        total = manifest.replications * len(manifest.cells)
        versions = [f"{k} {v}" for k, v in manifest.origin.get("versions", {}).items()]
        scope = [f"seed {manifest.seed}", f"{manifest.replications:,} replications"]
        scope += [] if manifest.precision is None else [f"precision {manifest.precision:g}"]
        apart = {
            k: v for k, v in own.items() if any(other and other.get(k) != v for other in settings)
        }
        print(f"{name}  {manifest.report.get('title') or 'Untitled'}")
        print("    " + ", ".join([*scope, f"{stored:,} of {total:,} outcomes stored", *versions]))
        print("    " + " ".join(f"{k}={v}" for k, v in (manifest.grid | apart).items()))
    print(f"\nThe latest is first. Redraw one with: sdmc report {folder} --study ID")


def write_report(folder: Path, manifest: Manifest, destination: Path | None = None) -> None:
    destination = destination or folder
    summary = with_published(summarise(folder, manifest), manifest.report.get("published", []))
    names, outcomes_of = ["summary.csv"], functools.partial(read_outcomes, folder, manifest)
    if adjusted := manifest.report.get("size_adjusted"):
        null = {name: value for name, value in adjusted.items() if name != "alpha"}
        power = size_adjusted(outcomes_of(["pvalue"]), adjusted.get("alpha", 0.05), null)
        summary = pd.concat([summary, power], ignore_index=True)
    write_atomically(destination / "summary.csv", summary_csv(summary))
    print(f"\n{terminal_tables(summary, manifest.report)}\n")
    if len(errors := read_errors(folder, manifest)):
        write_atomically(destination / "errors.csv", summary_csv(errors))
        names.append("errors.csv")
        print(
            f"{counted(len(errors), 'replication')} raised an error. The first: "
            f"{errors.iloc[0, -1]}"
        )
    elif manifest.origin.get("engine") == "python":
        (destination / "errors.csv").unlink(missing_ok=True)  # an earlier study's
    for name, content in report_files(summary, manifest.report, outcomes_of):
        write_atomically(destination / name, content)
        names.append(name)
    print(f"Wrote {', '.join(names)} to {destination}.")
    if manifest.precision is None:
        _say_what_is_missing(summary, manifest)
    else:
        _say_what_fell_short(folder, summary, manifest)


def _list_cells(heading: str, cells: list[tuple[dict[Any, Any], str]], advice: str) -> None:
    """Print the heading, each cell with a remark on it, and the advice, if there are any cells."""
    if not cells:
        return
    print(f"\n{heading}")
    for cell, remark in cells[:_LISTED_CELLS]:
        where = ", ".join(f"{name}={show_value(value)}" for name, value in cell.items())
        print(f"  {where}: {remark}")
    if len(cells) > _LISTED_CELLS:
        print(
            f"  and {len(cells) - _LISTED_CELLS} more; see the replications column of summary.csv"
        )
    print(advice)


def _cells_with_counts(rows: pd.DataFrame, manifest: Manifest) -> list[tuple[dict[Any, Any], int]]:
    cells = rows[[*manifest.grid, "replications"]].drop_duplicates().to_dict("records")
    return [(cell, cell.pop("replications")) for cell in cells]


def _say_what_is_missing(summary: pd.DataFrame, manifest: Manifest) -> None:
    most = manifest.replications
    short = _cells_with_counts(summary[summary["replications"] < most], manifest)
    _list_cells(
        f"Incomplete: {counted(len(short), 'cell', 'are')} missing replications.",
        [(cell, f"{most - count:,} of {most:,} missing") for cell, count in short],
        _RUN_AGAIN,
    )


def _say_what_fell_short(folder: Path, summary: pd.DataFrame, manifest: Manifest) -> None:
    unfinished = [
        (cell, f"its next checkpoint is at {standing.goal:,}")
        for group in manifest.groups
        for cell, standing in zip(
            named_cells(manifest.cells, group), standings_of(folder, manifest, group), strict=True
        )
        if not standing.stopped
    ]
    heading = f"Incomplete: {counted(len(unfinished), 'cell', 'are')} missing replications."
    _list_cells(heading, unfinished, _RUN_AGAIN)
    at_the_limit = summary["replications"] == manifest.replications
    short = _cells_with_counts(summary[summary["fell_short"].eq(True) & at_the_limit], manifest)
    _list_cells(
        f"{counted(len(short), 'cell')} fell short of the precision {manifest.precision:g}.",
        [(cell, f"{count:,} replications") for cell, count in short],
        "Raise replications to go on.",
    )
