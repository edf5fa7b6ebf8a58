"""Write a stored study's summary, tables and figures."""

import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from sdmc.cli.arguments import Parser
from sdmc.compiler.cache import source_digest
from sdmc.core.display.tables import written
from sdmc.core.display.words import counted
from sdmc.core.errors import InputError
from sdmc.reporting.labels import read_label, show_value
from sdmc.reporting.render import report_files
from sdmc.simulation.results.reports import extended
from sdmc.simulation.results.stored import Stored, StoredRun, find_runs
from sdmc.simulation.results.summary import precision_advice, summary_csv
from sdmc.simulation.results.tables import tables_of, with_own_published
from sdmc.simulation.store.files import write_atomically
from sdmc.simulation.store.history import find_study, studies
from sdmc.simulation.store.outcomes import group_cells, stored_parts, unfinished_cells

Say = Callable[[str], None]

_LISTED_CELLS = 12


def report_command(arguments: list[str]) -> None:
    about = "Redraw the tables and figures of a run, or of several joined, without simulating."
    parser = Parser("report", about)
    parser.add_argument(
        "folders", type=Path, nargs="+", metavar="DIR", help="a run's out, or a sweep's folder"
    )
    parser.add_argument(
        "--out", type=Path, help="where to write (DIR, or outputs/joined for several)"
    )
    choice = parser.add_mutually_exclusive_group().add_argument
    choice("--list", action="store_true", help="list the studies that the folder has held")
    choice("--study", metavar="ID", help="redraw one of those, into DIR/studies/ID")
    options = parser.parse_args(arguments)
    folder, *others = options.folders
    if others and (options.list or options.study):
        parser.error("--list and --study take one folder")
    if options.list:
        return _list_studies(folder)
    if options.study:
        stored = Stored([StoredRun(folder, find_study(folder, options.study))])
        return write_report(stored, options.out or folder / "studies" / options.study)
    stored = Stored(find_runs(options.folders))
    out = options.out or (Path("outputs/joined") if others else folder)
    if (out / "store").exists() and [out.resolve()] != [
        run.folder.resolve() for run in stored.runs
    ]:
        raise InputError(f"{out} holds a run, whose own tables would be lost. Give another --out.")
    write_report(stored, out)
    if len(stored.runs) == 1 and (earlier := len(studies(stored.runs[0].folder)) - 1):
        print(
            f"The folder holds {earlier} earlier stud{'ies' if earlier > 1 else 'y'}; see --list."
        )


def _list_studies(folder: Path) -> None:
    known = studies(folder)
    if not known:
        raise InputError(f"{folder} holds no study. Give a run's out folder.")
    settings = [manifest.origin.get("settings", {}) for manifest in known.values()]
    for (name, manifest), chosen in zip(known.items(), settings, strict=True):
        stored = sum(
            part.replications.size
            for g in manifest.groups
            for part in stored_parts(folder, manifest, g)
        )
        total = manifest.replications * sum(
            len(group_cells(manifest.cells, g)) for g in manifest.groups
        )
        versions = [f"{k} {v}" for k, v in manifest.origin.get("versions", {}).items()]
        scope = [f"seed {manifest.seed}", f"{manifest.replications:,} replications"]
        scope += [] if manifest.precision is None else [f"precision {manifest.precision_text}"]
        apart = {
            k: v
            for k, v in chosen.items()
            if any(other and other.get(k) != v for other in settings)
        }
        print(f"{name}  {read_label(manifest.report.get('title') or 'Untitled')}")
        print("    " + ", ".join([*scope, f"{stored:,} of {total:,} outcomes stored", *versions]))
        print("    " + " ".join(f"{k}={v}" for k, v in (manifest.grid | apart).items()))
    print(f"\nThe latest is first. Redraw one with: sdmc report {folder} --study ID")


def write_report(stored: Stored, destination: Path, say: Say = print, redraw: bool = True) -> None:
    """Without ``redraw``, the figures in a run's folder stay if they would come out the same."""
    manifest, level, measured = stored.manifest, stored.level, stored.summary()
    # Written first, so that a mistake in the report's layout costs no more than the layout.
    write_atomically(destination / "summary.csv", summary_csv(measured))
    summary, report = extended(measured, manifest.report, stored.outcomes, level)
    summary = with_own_published(summary, report)
    if summary is not measured:
        write_atomically(destination / "summary.csv", summary_csv(summary))
    tables = tables_of(summary, measured, report, stored.outcomes, level, stored.rates)
    say(f"\n{written(tables, 'text')}")
    names = ["summary.csv"]
    for kind, verb in (("errors", "raised an error"), ("warnings", "warned")):
        if len(found := stored.messages(kind)):
            write_atomically(destination / f"{kind}.csv", summary_csv(found))
            names.append(f"{kind}.csv")
            say(f"{counted(len(found), 'replication')} {verb}. The first: {found.iloc[0, -1]}")
        elif (destination / "store").exists():
            (destination / f"{kind}.csv").unlink(missing_ok=True)  # an earlier study's
    if any(group.unit for group in manifest.groups):
        seconds = stored.timings().groupby("method", sort=False)["seconds"].mean().dropna()
        each = [f"{1000 * mean:.3g} for {method}" for method, mean in seconds.items()]
        say(f"Milliseconds for a replication on one core or device: {'; '.join(each)}.")
    shown = repr((summary_csv(summary), report, manifest.groups, source_digest()))
    made = report_files(summary, report, stored.outcomes, level, tables)
    names += _write_unless_current(made, destination, shown, redraw)
    say(f"Wrote {', '.join(names)} to {destination}.")
    missing = [cell for run in stored.runs for cell in unfinished_cells(*run)]
    heading = f"Incomplete: {counted(len(missing), 'cell', 'are')} missing replications."
    _list_cells(say, heading, missing, "Run the study's command again to compute them.")
    if advice := precision_advice(measured, manifest):
        short = _fell_short(measured, list(manifest.grid))
        heading = (
            f"{counted(len(short), 'cell')} fell short of the precision {manifest.precision_text}."
        )
        _list_cells(say, heading, short, " ".join(advice))


def _write_unless_current(
    files: Iterator[tuple[str, bytes]], destination: Path, shown: str, redraw: bool
) -> list[str]:
    """Return the files' names. ``shown`` is all that their content depends on."""
    record, digest = destination / "store/drawn.txt", hashlib.sha256(shown.encode()).hexdigest()
    before, *names = record.read_text("utf-8", "replace").split("\n") if record.exists() else [""]
    if not redraw and before == digest and all((destination / name).exists() for name in names):
        return names
    record.unlink(missing_ok=True)
    names = []
    for name, content in files:
        write_atomically(destination / name, content)
        names.append(name)
    if not redraw:
        write_atomically(record, "\n".join([digest, *names]).encode())
    return names


def _fell_short(summary: pd.DataFrame, axes: list[str]) -> list[tuple[dict[Any, Any], str]]:
    rows = summary[summary["fell_short"].eq(True)][[*axes, "replications"]]
    cells = rows.drop_duplicates().to_dict("records")
    return [(cell, f"{cell.pop('replications'):,} replications") for cell in cells]


def _list_cells(
    say: Say, heading: str, cells: list[tuple[dict[Any, Any], str]], advice: str
) -> None:
    """Print the heading, each cell with a remark on it, and the advice, if there are any cells."""
    if not cells:
        return
    say(f"\n{heading}")
    for cell, remark in cells[:_LISTED_CELLS]:
        where = ", ".join(f"{name}={show_value(value)}" for name, value in cell.items())
        say(f"  {where}: {remark}")
    if len(cells) > _LISTED_CELLS:
        say(f"  and {len(cells) - _LISTED_CELLS} more; see the replications column of summary.csv")
    say(advice)
