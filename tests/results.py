"""Lay out ``results/`` from its summaries. ``python -m tests.results`` rewrites the files.

That serves a change of layout or labels. Figures of single replications need a new run.
"""

import sys

import pandas as pd
from hydra.utils import instantiate
from omegaconf import OmegaConf

from sdmc.cli.settings import composed
from sdmc.core.execution import computing
from sdmc.reporting.render import report_files
from sdmc.simulation.results.tables import tables_of
from tests.helpers import ROOT

NAMES = sorted(path.parent.name for path in (ROOT / "results").glob("*/summary.csv"))
_OF_REPLICATIONS = {"histograms", "zipper", "pvalues", "size-power"}


def files_of(name, with_figures=False):
    config = composed(name, [], [])
    report = OmegaConf.to_container(config.report, resolve=True)
    figures = report.get("figures", {"figure": {}}).items() if with_figures else ()
    report["figures"] = {k: v for k, v in figures if not _OF_REPLICATIONS & set(v or ())}
    with computing():
        report = instantiate(report, _convert_="all")
    level = OmegaConf.select(config, "method.alpha", default=0.05)
    level = "alpha" if "alpha" in (config.grid or ()) else level
    if report.get("size_adjusted"):
        label = {"size_adjusted": f"Size-adjusted power at the {level:.0%} level"}
        report["labels"] = label | report.get("labels", {})
    path = ROOT / "results" / name / "summary.csv"
    summary = pd.read_csv(path, keep_default_na=False, na_values="")
    tables = tables_of(summary, summary, report, None, level, ())
    files = report_files(summary, report, None, level, tables)
    return {file: content for file, content in files if not file.endswith(".pdf")}


if __name__ == "__main__":
    for name in sys.argv[1:] or NAMES:
        for file, content in files_of(name, with_figures=True).items():
            (ROOT / "results" / name / file).write_bytes(content)
