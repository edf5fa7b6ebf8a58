"""A paper's results in Markdown, for the page of `sdmc reproduce` and for the manual alike."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from sdmc.cli.catalogue import published_figures
from sdmc.cli.reproduction.papers import Exhibit, Paper
from sdmc.core.display.tables import ReportTable, as_markdown, markdown_text
from sdmc.core.display.words import counted
from sdmc.reporting.verdicts import AGREES, DIFFERS, comparison_table, with_verdicts

HOW_JUDGED = (
    f"A number in parentheses is the paper's. {AGREES} marks ours if it is within three standard "
    f"errors of that, and {DIFFERS} if not. The error is that of the difference, so it counts the "
    "paper's own replications, where it states them."
)


class Section(NamedTuple):
    markdown: str
    tables: list[ReportTable]
    verdicts: Sequence[
        tuple[str, bool]
    ] = ()  # for each published number, its method and whether we agree


def tally(paper: Paper, verdicts: Sequence[tuple[str, bool]]) -> str:
    """Count the agreements separately for each version of a paper's test."""
    counts = []
    for method, words in (paper.versions or {"": ""}).items():
        if found := [agrees for name, agrees in verdicts if method in ("", name)]:
            counts.append(
                f"{sum(found)} of {counted(len(found), 'published number')} agree {words}".strip()
            )
    return f"{'; '.join(counts)}." if counts else "No number was compared."


def run_record(folder: Path) -> dict[str, Any]:
    return dict(json.loads((folder / "run.json").read_text("utf-8")))


def paper_section(
    paper: Paper, runs: Path, page: Path, failures: Mapping[str, str], in_manual: bool = False
) -> Section:
    """``runs`` has a folder for each experiment, and links start from the folder ``page``."""

    def section(exhibit: Exhibit) -> Section:
        if cause := failures.get(exhibit.experiment):
            log = f"[Its log]({exhibit.experiment}.log) has the rest."
            return Section(f"**The experiment failed.** {markdown_text(cause)} {log}", [])
        if not exhibit.experiment:
            return Section(f"**Not reproduced.** {exhibit.text}", [])
        return _of_run(paper, exhibit, runs / exhibit.experiment, page, in_manual)

    exhibits = paper.exhibits + paper.beyond * in_manual
    sections = list(map(section, exhibits))
    verdicts = [verdict for part in sections for verdict in part.verdicts]
    judged = f"**{tally(paper, verdicts)}** {HOW_JUDGED}" * bool(verdicts)
    parts = [f"# {paper.authors}", f"*{paper.title}*. {paper.introduction}", judged]
    for exhibit, part in zip(exhibits, sections, strict=True):
        parts += [f"## {exhibit.heading}", part.markdown]
    parts += ["## How we read the text", paper.reading]
    tables = [table for part in sections for table in part.tables]
    return Section("\n\n".join(p.strip() for p in parts if p) + "\n", tables, verdicts)


def _of_run(paper: Paper, exhibit: Exhibit, folder: Path, page: Path, in_manual: bool) -> Section:
    config, link = run_record(folder)["config"], Path(os.path.relpath(folder, page)).as_posix()
    summary, parts, tables = pd.read_csv(folder / "summary.csv"), [exhibit.text], []
    drawn = [name for name in exhibit.figures if (folder / f"{name}.png").exists()]
    parts += [f"![{exhibit.heading}]({link}/{name}.png)" for name in drawn]
    verdicts: list[tuple[str, bool]] = []
    if exhibit.table is not None:
        published = published_figures(exhibit.experiment)
        rows = with_verdicts(summary, published)
        for column, kept in exhibit.table.items():
            rows = rows[rows[column].isin(kept)] if column in rows else rows
        judged = rows.dropna(subset="agrees")
        verdicts = list(zip(judged["method"], map(bool, judged["agrees"]), strict=True))
        if len(rows):
            tables.append(comparison_table(rows, config["report"], exhibit.heading))
            parts.append(as_markdown(tables[0]).split("\n", 2)[2])  # the heading stands above
        if published and not verdicts:
            parts.append("**Not compared**, as the overrides change the paper's design or cells.")
        elif paper.versions and verdicts:
            parts.append(f"**{tally(paper, verdicts)}** {exhibit.differs}")
        elif differing := sum(not agrees for _, agrees in verdicts):
            found = f"**Ours {'differs' if differing == 1 else 'differ'} in {differing} of"
            parts.append(f"{found} {len(verdicts)}.** {exhibit.differs or _NO_CAUSE}")
    files = (
        {"All its numbers": "table.md"}
        if in_manual
        else {"CSV": "summary.csv", "LaTeX": "table.tex"}
    )
    files |= {f"{name} as PDF": f"{name}.pdf" for name in drawn * (not in_manual)}
    links = ", ".join(f"[{markdown_text(name)}]({link}/{file})" for name, file in files.items())
    parts.append(f"`experiment={exhibit.experiment}`: {_effort(summary, config)}. {links}.")
    markdown = "\n\n".join(part.strip() for part in parts if part)
    return Section(markdown, tables, verdicts)


_NO_CAUSE = "We know of no cause. About one number in 370 differs so much by chance."


def _effort(summary: pd.DataFrame, config: dict[str, Any]) -> str:
    if config["exact"]:
        return "computed by quadrature"
    fewest, most = summary["replications"].agg(["min", "max"])
    effort = f"{fewest:,} to " * int(fewest < most) + counted(most, "replication")
    failures = summary["failures"].max()
    return effort + f", of which up to {failures:,} failed in a cell" * int(failures > 0)


def manual_page(paper: Paper, root: Path) -> str:
    """Return ``experiments/PAPER/README.md``, from the results in a clone at ``root``."""
    section = paper_section(paper, root / "results", root / "experiments" / paper.name, {}, True)
    return (
        "<!-- scripts/docs --refresh writes this page, from paper.yaml and results/. -->\n\n"
        f"{section.markdown}\n"
        f"`sdmc reproduce {paper.name}` [reruns this paper](../../docs/reproduce.md).\n"
    )
