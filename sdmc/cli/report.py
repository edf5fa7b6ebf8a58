"""Write a stored study's summary, tables and figures."""

import functools
from pathlib import Path

import pandas as pd

from sdmc.cli.arguments import Parser
from sdmc.core.errors import InputError
from sdmc.reporting.equal_size import size_adjusted
from sdmc.reporting.render import report_files, terminal_tables, with_published
from sdmc.reporting.tables import show_value
from sdmc.simulation.store.files import Manifest, read_manifest, write_atomically
from sdmc.simulation.store.history import find_study, studies
from sdmc.simulation.store.outcomes import parts, read_errors, read_outcomes
from sdmc.simulation.summary import summarise, summary_csv

_LISTED_CELLS = 12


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
            part.replications.size for g in manifest.groups for part in parts(folder, manifest, g)
        )
        total = manifest.replications * len(manifest.cells)
        versions = [f"{k} {v}" for k, v in manifest.origin.get("versions", {}).items()]
        scope = [f"seed {manifest.seed}", f"{manifest.replications:,} replications"]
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
        print(f"{len(errors):,} replication(s) raised an error. The first: {errors.iloc[0, -1]}")
    elif manifest.origin.get("engine") == "python":
        (destination / "errors.csv").unlink(missing_ok=True)  # an earlier study's
    for name, content in report_files(summary, manifest.report, outcomes_of):
        write_atomically(destination / name, content)
        names.append(name)
    print(f"Wrote {', '.join(names)} to {destination}.")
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
