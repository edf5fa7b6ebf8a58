"""The one HTML page that `sdmc reproduce` writes. It holds its own figures and style."""

import base64
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from markdown_it import MarkdownIt

from sdmc import __version__
from sdmc.cli.reproduction.papers import Paper
from sdmc.cli.reproduction.sections import Section, paper_section, run_record, tally
from sdmc.core.display.tables import markdown_text, written
from sdmc.core.display.words import counted, listed
from sdmc.reporting.verdicts import DIFFERS
from sdmc.simulation.store.files import write_atomically

_STYLE = """
body { max-width: 72rem; margin: 2rem auto; padding: 0 1rem; font: 16px/1.5 system-ui, sans-serif;
       color: #1a1a1a; background: white }
p, ul { max-width: 46rem }
section { border-top: 2px solid; margin-top: 3rem }
h3 { margin-top: 2.2rem }
img { max-width: 100%; zoom: .75 }
p:has(img) { max-width: none }
table { display: block; overflow-x: auto; border-collapse: collapse; font-size: 13px;
        font-variant-numeric: tabular-nums }
th, td { padding: .2rem .45rem; border-bottom: 1px solid #ddd; text-align: left }
td { white-space: nowrap }
th { border-bottom-color: black; vertical-align: bottom }
.differs { background: #fde3d3 }
blockquote { margin: 1rem 0; padding: .1rem 1rem; background: #fff4cc }
"""
_QUICK = (
    "> **This is a quick run.** It has few replications. Its figures are rough, and its errors so "
    "wide that agreement says little."
)


def write_page(
    papers: Sequence[Paper],
    out: Path,
    failures: Mapping[str, str],
    quick: bool,
    overrides: list[str],
) -> list[str]:
    """Write ``index.html``, and each paper's tables in LaTeX. Return each paper's verdict."""
    sections = [paper_section(paper, out, out, failures) for paper in papers]
    verdicts = [_verdict(*pair, failures) for pair in zip(papers, sections, strict=True)]
    opening = ["# Reproduction by sdmc", _QUICK * quick]
    opening += [f"The overrides were {markdown_text(' '.join(overrides))}." * bool(overrides)]
    opening += [f"- [{p.authors}](#{p.name}): {v}" for p, v in zip(papers, verdicts, strict=True)]
    body = [_html("\n\n".join(opening), out)]
    for paper, section in zip(papers, sections, strict=True):
        one_level_down = re.sub(r"^#", "##", section.markdown, flags=re.MULTILINE)
        body.append(f'<section id="{paper.name}">\n{_html(one_level_down, out)}</section>')
        write_atomically(out / f"{paper.name}.tex", written(section.tables, "latex").encode())
    body.append(f"<section>\n{_html(_provenance(papers, out, failures), out)}</section>")
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    start = f'<!doctype html>\n<html lang="en">\n{head}\n<title>Reproduction by sdmc</title>'
    page = "\n".join([start, f"<style>{_STYLE}</style>", *body, "</html>\n"])
    write_atomically(out / "index.html", page.encode())
    return verdicts


def _verdict(paper: Paper, section: Section, failures: Mapping[str, str]) -> str:
    sentences = [tally(paper, section.verdicts)]
    if failed := [name for name in paper.experiments if name in failures]:
        sentences.append(f"{counted(len(failed), 'experiment')} failed.")
    if lacking := [exhibit.heading for exhibit in paper.exhibits if not exhibit.experiment]:
        sentences.append(f"We lack the data for {'; '.join(lacking)}.")
    return " ".join(sentences)


def _provenance(papers: Sequence[Paper], out: Path, failures: Mapping[str, str]) -> str:
    names = [name for paper in papers for name in paper.experiments if name not in failures]
    records = [run_record(out / name) for name in names]
    found = {
        "Versions": [f"sdmc {__version__}"]
        + [f"{name} {number}" for run in records for name, number in run["versions"].items()],
        "Seed": [str(run["config"]["seed"]) for run in records],
        "Device that wrote the report": [run["device"] for run in records],
    }
    lines = [f"- {k}: {markdown_text(', '.join(dict.fromkeys(v)))}" for k, v in found.items() if v]
    tables = listed(f"[{paper.name}.tex]({paper.name}.tex)" for paper in papers)
    return "\n".join(["## This run", "", f"The comparisons are in LaTeX in {tables}.", "", *lines])


def _html(markdown: str, out: Path) -> str:
    def embedded(image: re.Match[str]) -> str:
        content = base64.b64encode((out / image[1]).read_bytes()).decode()
        return f'<img src="data:image/png;base64,{content}"'

    html = MarkdownIt("commonmark", {"html": False}).enable("table").render(markdown)
    html = re.sub(rf"<td(?=[^<]*{DIFFERS}</td>)", '<td class="differs"', html)
    return re.sub(r'<img src="([^"]+)"', embedded, html)
