"""The weight function W of equation (1), as quadrature nodes. The paper leaves W open."""

import math
import sys
from functools import lru_cache, partial
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sdmc.compiler.cache import remembered
from sdmc.core.errors import InputError
from sdmc.core.validation import check_integer

MAX_NODES = 2**20
_PERMUTED_WORK = 2**26  # the most nodes times rows times columns, for one permutation

# None for the default, a count of Sobol nodes, or the arrays (a, b, side).
NodesArgument: TypeAlias = int | tuple[ArrayLike, ArrayLike, ArrayLike] | list[ArrayLike] | None


class Nodes(NamedTuple):
    """M pairs of cubes, which all have the same weight."""

    a: np.ndarray  # (M, d) centres
    b: np.ndarray  # (M, d)
    side: np.ndarray  # (M,)


def _informative(nodes: Nodes) -> Nodes:
    """Drop the nodes with a <= b or b <= a, where Q is zero. tau does not depend on their count."""
    keep = (nodes.a < nodes.b).any(axis=1) & (nodes.a > nodes.b).any(axis=1)
    if not keep.any():
        raise InputError("In every pair of nodes a <= b or b <= a, so none can show a violation.")
    return Nodes(*(part[keep] for part in nodes))


def _sobol_points(count: int, d: int, seed: int) -> np.ndarray:
    from scipy.stats import qmc  # importing it takes longer than a test

    return qmc.Sobol(d, rng=seed).random_base2((count - 1).bit_length())[:count]


@lru_cache(64)
def sobol_nodes(count: int, d: int, seed: int) -> Nodes:
    """Centres uniform on the unit cube and the side on (0, 1), by scrambled Sobol points."""
    make = partial(_sobol_points, count, 2 * d + 1, seed)
    points = make() if "scipy.stats" in sys.modules else remembered(f"Sobol {make.args}", make)
    kept = _informative(Nodes(points[:, :d], points[:, d:-1], points[:, -1]))
    # Pad with nodes that have a = b, and so add nothing. The length then does not depend on the
    # seed, and another seed needs no new program.
    length = max(len(kept.side), round(1.02 * count * (1 - 2 ** (1 - d))))
    return Nodes(*(np.concatenate([p, np.ones((length - len(p), *p.shape[1:]))]) for p in kept))


def default_count(d: int, permuted_rows: int | None) -> int:
    """Return how many nodes to use. ``permuted_rows`` is n, if the columns will be permuted.

    Permutations take fewer nodes, as each must visit them all and the test is exact with any.
    """
    if permuted_rows is None:
        return 2**14 if d == 2 else 2**15
    affordable = 2 ** int(math.log2(_PERMUTED_WORK / (permuted_rows * d)))
    return int(np.clip(affordable, 2**7, 2**11))


def read_nodes(
    nodes: NodesArgument,
    d: int,
    seed: int,
    permuted_rows: int | None = None,
    largest_side: float = 1.0,
) -> Nodes:
    """``nodes`` is None, a count, or arrays (a, b, side)."""
    if not isinstance(nodes, tuple | list):
        count = default_count(d, permuted_rows) if nodes is None else nodes
        found = sobol_nodes(check_integer("nodes", count, 16, MAX_NODES), d, seed)
        return found._replace(side=largest_side * found.side)
    expected = (
        f"nodes must be a count, or arrays (a, b, side) of shapes (M, {d}), (M, {d}) and (M,)"
    )
    try:
        given = Nodes(*(np.asarray(part, dtype=np.float64) for part in nodes))
    except (TypeError, ValueError):
        raise InputError(f"{expected}.") from None
    if given.side.ndim != 1 or not given.a.shape == given.b.shape == (len(given.side), d):
        raise InputError(f"{expected}, not {', '.join(str(part.shape) for part in given)}.")
    if not all(np.isfinite(part).all() for part in given) or (given.side <= 0).any():
        raise InputError("nodes must be finite, and every side positive.")
    check_integer("The number of nodes", len(given.side), 1, MAX_NODES)
    return _informative(given)
