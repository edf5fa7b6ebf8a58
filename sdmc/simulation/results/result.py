"""The result of a study that was run from Python, or loaded from its store."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from sdmc.core.display import plotting
from sdmc.core.display.tables import written
from sdmc.core.errors import InputError
from sdmc.core.validation import check_choice
from sdmc.reporting import equal_size, layout
from sdmc.reporting.layout import Layout, axes_of
from sdmc.reporting.verdicts import with_verdicts
from sdmc.simulation.replay import replay_study
from sdmc.simulation.results import derived, reports
from sdmc.simulation.results.published import read_published
from sdmc.simulation.results.stored import Stored
from sdmc.simulation.results.tables import tables_of, with_own_published
from sdmc.simulation.study import Outcomes, Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = ("estimates", "size-adjusted", "pvalues", "size-power", "zipper", "nested-loop")


@dataclass(frozen=True, eq=False, repr=False)
class SimulationResult:
    """The result of `simulate`, `run_experiment` or `load`.

    Estimates leave out the replications that failed, and count them. Their standard errors and
    intervals cover the Monte Carlo error only.

    Attributes
    ----------
    summary : DataFrame
        A row for each cell, method and measure, with the ``estimate``, its ``se``, a 95%
        interval from ``lower`` to ``upper``, and the counts of ``replications`` and ``failures``.
        If a precision was asked for, ``fell_short`` marks the estimates that did not reach it. If
        any replication warned, ``warnings`` counts those.
    outcomes : DataFrame
        The grid's columns, ``replication``, ``method``, ``measure`` and ``value`` (NaN if failed).
    errors, warnings : DataFrame
        The grid's columns, ``replication``, ``method`` and ``message``, for each replication in
        which a Python function raised, or warned. An error in a study's only function has no
        ``method``, as it fails them all.
    timings : DataFrame
        The grid's columns, ``method``, and the ``seconds`` that one core or device took to draw a
        sample and run that function, compiling aside. Cells of one program share their mean.
    """

    summary: pd.DataFrame
    outcomes: pd.DataFrame
    errors: pd.DataFrame
    warnings: pd.DataFrame
    timings: pd.DataFrame
    _units: Sequence[Study]
    _report: Layout
    _level: float | str  # or the axis that holds it
    _rates: Collection[str] = ()  # the measures that are booleans

    def replay(self, replication: int, /, **cell: Any) -> tuple[Any, Outcomes]:
        """Return the sample and the outcome of one replication of one cell, as `replay` does."""
        if not self._units:
            raise InputError("A store keeps no functions. Give them to sdmc.replay.")
        return replay_study(self._units, replication, cell)

    def size_adjusted(self, level: float | None = None, /, **null: Any) -> pd.DataFrame:
        """Return each cell's and method's power, with critical values that make the size ``level``.

        ``null`` gives the values under which the null holds, as in ``shift=0.0``. With a list of
        values, the size is the largest among them. The methods must record a ``pvalue``, or else a
        ``statistic`` that rejects if large.

        The level is by default the experiment's, or else 5%. ``alpha=`` gives it too, unless that
        is an axis and names the null, as in ``size_adjusted(0.1, alpha=0.0)``.
        """
        null, level = equal_size.read_null(null, axes_of(self.summary), level)
        return equal_size.size_adjusted(self.outcomes, level or self._level, null)

    def difference(self, first: str, second: str, measure: str = "reject") -> pd.DataFrame:
        """Return one method's estimate less another's, in each cell.

        Both saw the same samples, so the error is that of a paired difference. A replication in
        which either failed is left out of both.
        """
        outcomes = reports.with_decisions(self._outcomes_of, self.summary, self._level)([measure])
        return derived.difference(outcomes, first, second, measure)

    def quantiles(self, measure: str, q: float | Sequence[float] = 0.5) -> pd.DataFrame:
        """Return a measure's quantile over the replications. A list for ``q`` adds that column.

        An infinite value counts here, though it is a failure for the mean.
        """
        return derived.quantiles(self.outcomes, measure, q)

    def rejection_rates(self, levels: float | Sequence[float] = (0.01, 0.05, 0.1)) -> pd.DataFrame:
        """Return how often the ``pvalue`` is at most each level. It adds the column ``level``."""
        return derived.rejection_rates(self.outcomes, levels)

    def warp_speed(self, alpha: float | None = None) -> pd.DataFrame:
        """Return a bootstrap test's rejection rate, from one resample in each replication.

        The methods must record a ``statistic`` that rejects if large, and one ``resampled`` value
        of it. The critical value is taken across replications (Giacomini, Politis and White 2013).
        That is valid only if the bootstrap distribution is nearly the same in all of them, and
        a warning says if it clearly is not. ``alpha`` is by default the experiment's, or else 5%.
        """
        return reports.warp_speed(self.outcomes, alpha, self._level)

    def _outcomes_of(self, measures: Collection[str]) -> pd.DataFrame:
        chosen = self.outcomes[self.outcomes["measure"].isin(measures)]
        return chosen if len(chosen) else self.outcomes  # so that an error can offer a near name

    def _extended(
        self, given: dict[str, Any], table: Layout, figure: Layout
    ) -> tuple[pd.DataFrame, Layout]:
        """Take the keys of a whole report out of ``given``, and apply them over the config's."""
        report = {key: given.pop(key) for key in layout.REPORT_KEYS if key in given}
        layout.check_report(report)
        labels = self._report.get("labels", {}) | report.get("labels", {})
        table = {"published": (self._report.get("table") or {}).get("published"), **table}
        if not isinstance(table["published"], bool | None):
            table["published"] = read_published(table["published"])
        report = {
            **self._report,
            **report,
            "labels": labels,
            "table": table,
            "figures": {"": figure},
        }
        summary, whole = reports.extended(self.summary, report, self._outcomes_of, self._level)
        summary = with_own_published(summary, whole)
        if table["published"] is False:
            summary = summary.assign(published=float("nan"))
        return summary, whole

    def table(self, format: Literal["markdown", "latex", "text"] = "markdown", **keys: Any) -> str:
        """Return a table for each measure. LaTeX needs the booktabs package.

        ``keys`` are those of a config's ``report`` and ``report.table``. The layout is set by
        ``rows``, ``columns``, ``measures``, ``digits``, ``caption``, ``label`` and ``labels``.
        These add to it:

        - ``percent=True`` gives the rates in per cent.
        - ``bold`` is "max" or "min" across the methods, or a range outside which a cell is marked.
        - ``notes`` are the author's own, below the table.
        - ``relative_to`` names a method, by whose estimates all are divided.
        - ``published`` is a data frame or a file, as for `compare`.
        """
        layout.check_keys("table", keys, layout.TABLE_KEYS + layout.REPORT_KEYS)
        keys = {**keys.pop("table", {}), **keys}
        own = {name: value for name, value in keys.items() if name not in layout.REPORT_KEYS}
        layout.check_report({"table": own})
        inherited = {} if keys.keys() & {"rows", "columns"} else self._report.get("table") or {}
        summary, report = self._extended(keys, inherited | own, {})
        layout.check_names(own, summary)
        context = self._outcomes_of, self._level, self._rates
        return written(tables_of(summary, self.summary, report, *context), format)

    def compare(self, published: Any = None, **keys: Any) -> pd.DataFrame:
        """Return our estimates beside the ``published`` ones, with ``z`` and ``agrees``.

        ``published`` is a data frame or a file's path. It has a column for each axis, and
        ``method``, ``measure``, ``published`` and perhaps ``published_replications``, without which
        its numbers count as exact. By default they are the experiment's own. Two numbers agree if
        they are within three standard errors of their difference. ``keys`` may add a further
        summary, as in `table`.
        """
        layout.check_keys("compare", keys, layout.SUMMARY_KEYS)
        summary, report = self._extended(
            keys, {} if published is None else {"published": published}, {}
        )
        if summary["published"].isna().all():
            raise InputError(
                "There is nothing to compare with. Give a data frame or a file's path."
            )
        is_own = isinstance(own := report["table"]["published"], list)
        rows = with_verdicts(summary, own if is_own else report["published"], self._rates, is_own)
        kept = [
            *axes_of(summary),
            "method",
            "measure",
            "estimate",
            "se",
            "published",
            "z",
            "agrees",
        ]
        return (
            rows.loc[rows["published"].notna(), kept]
            .astype({"agrees": bool})
            .reset_index(drop=True)
        )

    def plot(self, kind: str = "estimates", /, **keys: Any) -> "Figure":
        """Draw the results. ``kind`` is one of these, or the name of a figure in the config.

        - "estimates": each measure against one axis, with 95% intervals.
        - "size-adjusted": the same for size-adjusted power. Name the null, as in ``shift=0.0``.
        - "pvalues": the p-values' distribution function, in the null's cells if it is named.
        - "size-power": power against true size (Davidson and MacKinnon 1998). Name the null.
        - "zipper": each replication's interval, from the measures ``bias`` and ``se``.
        - "nested-loop": all the cells of a large grid along one axis.

        ``keys`` are those of a config's ``report`` and of a figure in it, such as ``x``,
        ``panels``, ``measures`` and ``labels``. ``published`` is as in `table`.
        """
        import matplotlib.pyplot as plt

        from sdmc.reporting.render import draw

        named, axes = self._report.get("figures") or {}, axes_of(self.summary)
        check_choice("kind", kind, [*_KINDS, *named])
        spec, of_kind = dict(named.get(kind) or {}), {}
        if kind in ("size-adjusted", "pvalues", "size-power"):
            of_null = [*axes, "alpha", "level"] if kind == "size-adjusted" else axes
            of_kind = {name: keys.pop(name) for name in of_null if name in keys}
        elif kind == "zipper":
            of_kind = {name: keys.pop(name) for name in layout.ZIPPER_KEYS if name in keys}
        for name in (keys.keys() & axes) - set(layout.FIGURE_KEYS):
            raise InputError(
                f"{name} can name a null for 'size-adjusted', 'pvalues' or 'size-power' only."
            )
        layout.check_keys(
            "plot", keys, [*layout.FIGURE_KEYS, *layout.REPORT_KEYS, "published", *axes]
        )
        if kind == "size-adjusted":
            keys.setdefault("size_adjusted", of_kind or self._report.get("size_adjusted"))
            equal_size.read_null(keys["size_adjusted"] or {}, axes)
        elif kind in layout.FIGURE_KINDS:
            spec[kind] = of_kind
        asked = [layout.SUMMARY_KEYS[key] for key in keys if key in layout.SUMMARY_KEYS]
        shown = {name: keys.pop(name) for name in ["published"] if name in keys}
        summary, report = self._extended(keys, shown, spec | keys)
        layout.check_names(keys, summary)
        spec = ({"measures": asked} if asked else {}) | spec | keys
        with plotting.style():
            figure = draw(summary, spec, report, self._outcomes_of, self._level, plt.figure)
        if figure is None:
            raise InputError("There is nothing to draw: no row of the results is selected.")
        return figure

    def __repr__(self) -> str:
        return self.summary.drop(columns="published").to_string(index=False)

    def _repr_html_(self) -> str:
        table = self.summary.drop(columns="published")
        return table.to_html(index=False, classes="tex2jax_ignore mathjax_ignore")


def result_of(stored: Stored, units: Sequence[Study] = ()) -> SimulationResult:
    tables = (
        stored.summary(),
        stored.outcomes(),
        stored.messages("errors"),
        stored.messages("warnings"),
    )
    return SimulationResult(
        *tables, stored.timings(), units, stored.manifest.report, stored.level, stored.rates
    )
