"""Sort the two samples together, so that every curve is a running sum along them."""

from dataclasses import dataclass, field
from math import comb, factorial

import jax
import jax.numpy as jnp
from jax import Array

from sdmc.compiler.arrays import argsort, inverse_permutation, joined
from sdmc.compiler.padding import Count, is_full, masked
from sdmc.compiler.types import Scalar
from sdmc.dominance.kernel.polynomials import Jumps, accumulate
from sdmc.sampling.rows import WEIGHT_ROUNDING, StackedRows

# Above order 1 the curves bend between data points, so this many quadrature nodes are added.
_EVEN_NODES = 512
_GRADED_NODES = 256


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Pooled(StackedRows):
    """The R rows of the data, and the E values of t at which the curves are evaluated.

    The points are the observations, the interval's ends and, above order 1, quadrature nodes. They
    are in ascending order, and those of padding come last.

    As in section 3.1, a row's moment function at order s is g(t) = h(x, t) - h(y, t), with h(v, t)
    = (t - v)^(s-1) 1[v <= t] / (s-1)!. A row of paired data has both an x and a y. In independent
    samples it has one of them, and the other is infinite, so that its h is zero.

    Distances are divided by ``span``, which frees every curve of the data's units.
    """

    order: int = field(metadata={"static": True})
    weighted: bool = field(metadata={"static": True})
    span: Array  # the length of the interval
    x: Array  # (R,)
    y: Array  # (R,)
    x_position: Array  # (R,) position of the row's x among the points; E if absent
    y_position: Array  # (R,)
    t: Array  # (E,) ascending
    row: Array  # (E,)
    sign: Array  # (E,) 1 for an x, -1 for a y, and 0 for any other point or a pair with x = y
    step: Array  # (E,) distance from the point before
    width: Array  # (E,) distance to the next point, or 0 outside the interval
    inside: Array  # (E,) whether it is in the interval, and the last point at its t
    on_grid: Array  # (E,) whether it is `inside` and no quadrature node: the grid of (4.2)

    @property
    def paired(self) -> bool:
        return len(self.padded_lengths) == 1

    @property
    def has_uneven_weights(self) -> Array | bool:
        """Whether the weights differ. A kernel may be given weights that turn out to be equal."""
        return self.weighted and jnp.any((self.weights != 1) & (self.weights != 0))

    @property
    def effective_size(self) -> Scalar:
        """The n that scales the statistics: the number of pairs, or n_x n_y / (n_x + n_y)."""
        return 1 / sum(1 / size for size in self.observations)


def pool(
    x: Array,
    y: Array,
    interval: Array,
    weights: tuple[Array, ...] | None,
    *,
    paired: bool,
    order: int,
    sizes: tuple[Count, ...] | None = None,
    copies: tuple[int, ...] = (1, 1),
) -> Pooled:
    """Sort the samples together.

    ``weights`` holds one positive array for each sample. If x and y are padded, ``sizes`` has the
    samples' true sizes. ``copies`` is that of `StackedRows`.
    """
    low, high = interval
    span = high - low
    padded_lengths = (len(x),) if paired else (len(x), len(y))
    sizes = sizes or padded_lengths
    points = sizes[0] + sizes[-1]
    data = joined(masked(x, sizes[0], jnp.inf), masked(y, sizes[-1], jnp.inf))
    x, y = jnp.split(data, [len(x)])
    nodes = _quadrature_nodes(data, points, low, high) if order > 1 else jnp.zeros(0)
    # The sort is stable. So among points at one t, an observation comes last, and is the one that
    # counts as `inside`.
    unsorted = jnp.concatenate([nodes, interval, data])
    source = argsort(unsorted)
    t = unsorted[source]
    extra = len(nodes) + 2
    x_position, y_position = jnp.split(inverse_permutation(source)[extra:], [len(x)])
    datum = masked(source - extra, extra + points, -1)
    sign = jnp.where(datum < 0, 0.0, jnp.where(datum < len(x), 1.0, -1.0))
    row = jnp.maximum(datum, 0)
    if paired:
        row = jnp.where(row < len(x), row, row - len(x))
        sign = jnp.where((x == y)[row], 0.0, sign)
    else:
        after, before = (0, len(y)), (len(x), 0)
        x, x_position = _pad(x, after, jnp.inf), _pad(x_position, after, len(t))
        y, y_position = _pad(y, before, jnp.inf), _pad(y_position, before, len(t))

    following = jnp.append(t[1:], jnp.inf)
    inside = (low <= t) & (t <= high) & (t < following)
    if not is_full(points, len(data)):
        t = jnp.minimum(t, t[extra + points - 1])
    given = [
        masked(w, n) for w, n in zip(weights or map(jnp.ones, padded_lengths), sizes, strict=True)
    ]
    if weights:
        given = [_with_mean_one(w, n) for w, n in zip(given, sizes, strict=True)]
    return Pooled(
        order=order,
        padded_lengths=padded_lengths,
        weighted=weights is not None,
        sizes=sizes,
        copies=copies,
        span=span,
        x=x,
        y=y,
        weights=jnp.concatenate(given),
        x_position=x_position,
        y_position=y_position,
        t=t,
        row=row,
        sign=sign,
        step=jnp.diff(t, prepend=t[0]) / span,
        width=jnp.where(inside & (t < high), following - t, 0) / span,
        inside=inside,
        on_grid=inside & (source >= len(nodes)),
    )


def _with_mean_one(weights: Array, count: Count) -> Array:
    """Scale the weights. If they are equal but for rounding, they become exactly 1."""
    least = masked(weights, count, jnp.inf).min()
    even = (least > 0) & (least >= (1 - WEIGHT_ROUNDING) * weights.max())
    return jnp.where(even, masked(jnp.ones_like(weights), count), weights / (weights.sum() / count))


def _pad(values: Array, sides: tuple[int, int], fill: float) -> Array:
    return jnp.pad(values, sides, constant_values=fill)


def _quartiles(data: Array, count: Count) -> Array:
    ascending, position = jnp.sort(data), jnp.array([0.25, 0.5, 0.75]) * (count - 1)
    below, above = (ascending[f(position).astype(int)] for f in (jnp.floor, jnp.ceil))
    return below * (1 - position % 1) + above * (position % 1)


def _quadrature_nodes(data: Array, count: Count, low: Array, high: Array) -> Array:
    """Return evenly spaced nodes, and nodes that spread out from the median to cover long tails."""
    lower, median, upper = _quartiles(data, count)
    unit = jnp.where(upper > lower, upper - lower, high - low)
    reach = jnp.arcsinh((low - median) / unit), jnp.arcsinh((high - median) / unit)
    graded = median + unit * jnp.sinh(jnp.linspace(*reach, _GRADED_NODES))
    return jnp.clip(jnp.concatenate([jnp.linspace(low, high, _EVEN_NODES), graded]), low, high)


def moment_jumps(pooled: Pooled, factor: Array) -> Jumps:
    """Return the jumps, at each point, of the piecewise polynomial sum_i factor_i
    g_i(t)."""
    degree = pooled.order - 1
    return [*[None] * degree, pooled.sign * factor[pooled.row] / factorial(degree)]


def squared_moment_jumps(pooled: Pooled, factor: Array) -> Jumps:
    """Return the jumps of sum_i factor_i g_i(t)^2.

    Let d = s - 1, and let u be the distance from the point. The smaller of a pair's two values adds
    u^(2d) / d!^2. At the larger, ``lag`` further on, g^2 becomes ((lag + u)^d - u^d)^2 / d!^2, so
    that point adds the difference.
    """
    degree = pooled.order - 1
    size = jnp.abs(pooled.sign) * factor[pooled.row] / factorial(degree) ** 2
    if not pooled.paired:
        return [*[None] * (2 * degree), size]
    lag = (pooled.t - jnp.minimum(pooled.x, pooled.y)[pooled.row]) / pooled.span
    cross = [-2 * comb(degree, j) * lag ** (degree - j) * size for j in range(degree)]
    return [*[None] * degree, *cross, jnp.where(lag > 0, -size, size)]


def moment_curve(pooled: Pooled, factor: Array) -> Array:
    """Return sum_i factor_i g_i(t) at every evaluation point."""
    return accumulate(pooled.step, moment_jumps(pooled, factor))[0]
