"""The figure of an affiliation test. What only it needs is computed here, on request.

Each function takes an `AffiliationResult`.
"""

from itertools import product
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from sdmc.affiliation.kernel import jpw, scan
from sdmc.compiler.padding import padded, padded_size
from sdmc.compiler.programs import compiled
from sdmc.core import plotting
from sdmc.core.execution import computing
from sdmc.core.ranks import mid_ranks

_PLOTTED_ROWS = 5000
_BLOCKS = 3


def _taus(data: jax.Array, nodes: Any, betas: jax.Array, variance: str, n: int) -> jax.Array:
    cubes = jpw.count_cubes(data, nodes, n)
    return jax.lax.map(lambda beta: jpw.tau(cubes, beta, variance).statistic, betas)


_ratios = compiled(scan.all_ratios, hot=False)
_compiled_taus = compiled(_taus, "variance")


def draw(result: Any) -> Figure:
    with plotting.style(), computing():
        figure, axes = plotting.result_figure(1 if result.beta is None else 2)
        _draw_ranks(axes[0], result)
        if result.beta is not None:
            _draw_taus(axes[1], result, result.beta)
    return figure


def _padded(rows: np.ndarray) -> np.ndarray:
    return padded(rows, padded_size(len(rows), costly=True), np.inf)


def worst_blocks(ratios: np.ndarray) -> list[tuple[int, int]]:
    """Return the splits of the blocks with the largest ratios that do not overlap."""
    ratios, (low, _, high) = ratios.copy(), scan.SPLITS.T
    overlap = (low[:, None] < high[None, :]) & (low[None, :] < high[:, None])
    found: list[tuple[int, int]] = []
    while len(found) < _BLOCKS and ratios.max() > 0:
        first, second = np.unravel_index(ratios.argmax(), ratios.shape)
        found.append((int(first), int(second)))
        ratios[np.outer(overlap[first], overlap[second])] = 0
    return found


def _draw_ranks(axes: Any, result: Any) -> None:
    ranks = mid_ranks(result._data)
    ratios = np.asarray(_ratios(_padded(ranks), len(ranks)))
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
        label = f"LR {ratios[worst, first, second]:.1f}"
        axes.plot(xs[[0, 2, 2, 0, 0]], ys[[0, 0, 2, 2, 0]], label=label, **look)
    names = [plotting.as_text(f"rank of {result.columns[column]}") for column in pair]
    title = f"BlockRatios with the most negative dependence (p = {result.pvalue:.3g})"
    axes.set(xlabel=names[0], ylabel=names[1], xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), title=title)
    if ratios.max() > 0:
        axes.legend(ncols=_BLOCKS, loc="upper center", bbox_to_anchor=(0.5, -0.17))


def _draw_taus(axes: Any, result: Any, beta: float) -> None:
    nodes, variance = result._jpw
    betas = np.unique([beta, *jpw.default_beta(len(result._data)) * np.linspace(0.25, 3, 12)])
    taus = _compiled_taus(_padded(result._data), nodes, betas, variance, len(result._data))
    axes.plot(betas, taus, **plotting.line_style(0) | {"linestyle": "-"})
    axes.plot(
        beta, result.statistic, "o", color="black", markersize=7, mfc="none", label="this test"
    )
    axes.axhline(result.critical_value, color=plotting.GREY, linewidth=1, label="critical value")
    axes.set(xlabel="beta", ylabel="tau", title="Sensitivity to the truncation")
    axes.locator_params(axis="x", nbins=5)
    axes.legend()
