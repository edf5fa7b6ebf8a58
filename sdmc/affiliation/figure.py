"""The figure of an `AffiliationResult`. What only the figure needs is computed here, on request."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from sdmc.affiliation.kernel import jpw, scan
from sdmc.affiliation.kernel.nodes import Nodes
from sdmc.compiler.padding import padded, padded_size
from sdmc.compiler.programs import compiled
from sdmc.core.display import plotting
from sdmc.core.execution import computing
from sdmc.core.ranks import mid_ranks

_PLOTTED_ROWS = 5000
_BLOCKS = 3


def _taus(data: jax.Array, nodes: Nodes, betas: jax.Array, variance: str, n: int) -> jax.Array:
    cubes = jpw.count_cubes(data, nodes, n)
    return jax.lax.map(lambda beta: jpw.tau(cubes, beta, variance).statistic, betas)


_ratios = compiled(scan.all_ratios, hot=False)
_compiled_taus = compiled(_taus, "variance")


class TauUsed(NamedTuple):
    nodes: Nodes
    variance: str
    beta: float
    statistic: float
    critical_value: float


def draw(data: np.ndarray, columns: Sequence[str], pvalue: float, tau: TauUsed | None) -> Figure:
    panels = [partial(_draw_ranks, data=data, columns=columns, pvalue=pvalue)]
    if tau is not None:
        panels.append(partial(_draw_taus, data=data, tau=tau))
    with computing():
        return plotting.figure_of(*panels)


def worst_blocks(ratios: np.ndarray) -> list[tuple[int, int]]:
    """Return the most violating blocks that do not overlap, each as two indices into ``SPLITS``."""
    ratios, (low, _, high) = ratios.copy(), scan.SPLITS.T
    overlap = (low[:, None] < high[None, :]) & (low[None, :] < high[:, None])
    found: list[tuple[int, int]] = []
    while len(found) < _BLOCKS and ratios.max() > 0:
        first, second = np.unravel_index(ratios.argmax(), ratios.shape)
        found.append((int(first), int(second)))
        ratios[np.outer(overlap[first], overlap[second])] = 0
    return found


def _draw_ranks(axes: Axes, data: np.ndarray, columns: Sequence[str], pvalue: float) -> None:
    ranks = mid_ranks(data)
    ratios = np.asarray(_ratios(_padded_rows(ranks), len(ranks)))
    worst = ratios.max(axis=(1, 2)).argmax()
    pair = list(scan.column_pairs(ranks.shape[1])[worst])
    generator = np.random.default_rng(0)
    shown = ranks[generator.permutation(len(ranks))[:_PLOTTED_ROWS]][:, pair]
    tied = [len(np.unique(column)) < len(column) / 10 for column in shown.T]
    shown = shown + generator.uniform(-0.012, 0.012, shown.shape) * tied
    axes.plot(*shown.T, ".", color="0.45", markersize=2)
    for index, (first, second) in enumerate(worst_blocks(ratios[worst])):
        xs, ys = scan.CUTS[scan.SPLITS[first]], scan.CUTS[scan.SPLITS[second]]
        look = plotting.line_style(index + 1, marker=False)
        for i, j in product(range(2), repeat=2):  # the two quarters with too many rows are shaded
            box = (xs[i], ys[j]), xs[i + 1] - xs[i], ys[j + 1] - ys[j]
            axes.add_patch(Rectangle(*box, color=look["color"], alpha=0.2 * (i != j), linewidth=0))
        label = f"{ratios[worst, first, second]:.1f}"
        axes.plot(xs[[0, 2, 2, 0, 0]], ys[[0, 0, 2, 2, 0]], label=label, **look)
    names = [plotting.as_text(f"rank of {columns[column]}") for column in pair]
    title = f"Blocks with the most negative dependence (p = {pvalue:.3g})"
    axes.set(xlabel=names[0], ylabel=names[1], xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), title=title)
    if ratios.max() > 0:
        below: Any = axes.figure
        below.legend(ncols=_BLOCKS, loc="outside lower left", title="likelihood ratio")


def _draw_taus(axes: Axes, data: np.ndarray, tau: TauUsed) -> None:
    nodes, variance, beta, statistic, critical_value = tau
    betas = np.unique([beta, *jpw.default_beta(len(data)) * np.linspace(0.25, 3, 12)])
    taus = _compiled_taus(_padded_rows(data), nodes, betas, variance, len(data))
    axes.plot(betas, taus, "o-", color=plotting.COLOURS[0])
    axes.plot(beta, statistic, "o", color="black", markersize=7, mfc="none", label="this test")
    axes.axhline(critical_value, color=plotting.GREY, linewidth=1, label="critical value")
    axes.set(xlabel="beta", ylabel="tau", title="Sensitivity to the truncation")
    axes.locator_params(axis="x", nbins=5)
    axes.legend()


def _padded_rows(values: np.ndarray) -> np.ndarray:
    return padded(values, padded_size(len(values), costly=True), np.inf)
