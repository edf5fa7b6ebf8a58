"""Turn a summary into the files of a report."""

import io
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import pandas as pd

from sdmc.core.display import plotting
from sdmc.core.display.tables import ReportTable, markdown_text, written
from sdmc.reporting.labels import Labels, read_label
from sdmc.reporting.layout import Layout, as_list, selected
from sdmc.reporting.tables import make_tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sdmc.reporting.panels import New

# No version or date, so that the same results give the same bytes.
_METADATA = {"png": {"Software": None}, "pdf": {"CreationDate": None}}


def draw(
    summary: pd.DataFrame,
    spec: Layout,
    report: Layout,
    outcomes_of: Callable[[list[str]], pd.DataFrame],
    level: float | str,
    new: "New",
) -> "Figure | None":
    """Draw the figure that ``spec`` describes, unless none of its measures was recorded."""
    from sdmc.reporting import estimate_figures, outcome_figures  # Matplotlib is slow to load

    def chosen(measures: list[str]) -> pd.DataFrame:
        outcomes = outcomes_of(measures)
        return outcomes.loc[selected(outcomes, {"only": spec.get("only")}).index]

    labels = Labels(report.get("labels"), summary["method"].unique())
    if "data" in spec:
        return outcome_figures.draw_illustration(spec["data"], new)
    if "histograms" in spec:
        return outcome_figures.draw_histograms(
            chosen(as_list(spec["histograms"])), spec, labels, new
        )
    if "zipper" in spec:
        measures = outcome_figures.zipper_measures(spec["zipper"])
        return outcome_figures.draw_zipper(chosen(measures), spec, labels, new)
    for kind in spec.keys() & {"pvalues", "size-power"}:
        return outcome_figures.draw_pvalues(
            chosen(["pvalue", "statistic"]), kind, spec[kind], labels, new
        )
    if "nested-loop" in spec:
        return estimate_figures.draw_nested_loop(summary, spec, labels, level, new)
    return estimate_figures.draw_estimates(summary, spec, labels, level, new)


def report_files(
    summary: pd.DataFrame,
    report: Layout,
    outcomes_of: Callable[[list[str]], pd.DataFrame],
    level: float | str = 0.05,
    tables: list[ReportTable] | None = None,
) -> Iterator[tuple[str, bytes]]:
    """Yield the name and the content of each table and figure."""
    from matplotlib.figure import Figure

    made = tables or make_tables(summary, report)
    heading = markdown_text(read_label(report.get("title") or "Results"))
    yield "table.md", f"# {heading}\n\n{written(made, 'markdown')}".encode()
    yield "table.tex", written(made, "latex").encode()
    for name, spec in report.get("figures", {"figure": {}}).items():
        with plotting.style():
            figure = draw(summary, spec or {}, report, outcomes_of, level, Figure)
            for kind, metadata in _METADATA.items():
                if figure is not None:
                    buffer = io.BytesIO()
                    figure.savefig(buffer, format=kind, metadata=metadata)
                    figure.set_layout_engine("none")  # finding the layout is half of the time
                    yield f"{name}.{kind}", buffer.getvalue()
