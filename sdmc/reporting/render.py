"""Turn a summary into the files of a report."""

import io
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from sdmc.core.display import plotting
from sdmc.reporting import figures, tables

# No version or date, so that the same results give the same bytes.
_METADATA = {"png": {"Software": None}, "pdf": {"CreationDate": None}}


def with_published(summary: pd.DataFrame, published: list[dict[str, Any]]) -> pd.DataFrame:
    """Fill the ``published`` column, where the paper names the same cell, method and measure."""
    keys = [*tables.axes_of(summary), "method", "measure"]
    known = {tuple(row.get(key) for key in keys): row["published"] for row in published}
    rows = summary[keys].itertuples(index=False, name=None)
    return summary.assign(published=[known.get(row, float("nan")) for row in rows])


def terminal_tables(summary: pd.DataFrame, report: Mapping[str, Any]) -> str:
    return "\n\n".join(map(tables.as_text, tables.make_tables(summary, report)))


def report_files(
    summary: pd.DataFrame,
    report: Mapping[str, Any],
    outcomes_of: Callable[[list[str]], pd.DataFrame],
) -> Iterator[tuple[str, bytes]]:
    """Yield the name and the content of each table and figure."""
    made = tables.make_tables(summary, report)
    heading = f"# {tables.markdown_text(str(report.get('title') or 'Results'))}"
    yield "table.md", ("\n\n".join([heading, *map(tables.as_markdown, made)]) + "\n").encode()
    yield "table.tex", ("\n\n".join(map(tables.as_latex, made)) + "\n").encode()

    labels = tables.LABELS | report.get("labels", {})
    for name, spec in report.get("figures", {"figure": {}}).items():
        figure: Figure | None
        with plotting.style():
            if "data" in spec:
                figure = figures.draw_illustration(spec["data"])
            elif "histograms" in spec:
                figure = figures.draw_histograms(outcomes_of(spec["histograms"]), spec, labels)
            elif kinds := spec.keys() & {"pvalues", "size-power"}:
                (kind,) = kinds
                figure = figures.draw_pvalues(outcomes_of(["pvalue"]), kind, spec[kind], labels)
            else:
                figure = figures.draw_estimates(summary, spec, labels)
            for kind, metadata in _METADATA.items():
                if figure is not None:
                    buffer = io.BytesIO()
                    figure.savefig(buffer, format=kind, metadata=metadata)
                    yield f"{name}.{kind}", buffer.getvalue()
