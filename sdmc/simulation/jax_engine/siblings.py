"""Let groups share a program if they differ only in how their samples are drawn.

Such *siblings*, as two kinds of noise are, have samples of one form and the same analysis. The
program holds the DGP of each, and is told which to run. So the analysis is compiled once.
"""

import itertools
from typing import Any

import jax
from jax import Array, lax

from sdmc.compiler.retracing import by_value
from sdmc.simulation.study import Cell, Study


def _is_traced(leaf: Any) -> bool:
    return isinstance(leaf, jax.core.Tracer)


def _form(study: Study, cell: Cell, root: Array, number: Array) -> Any:
    """Return all that the analysis can see while it is traced, but for the cell's floats."""
    leaves, tree = jax.tree.flatten(study.draw(root, number, cell)[1])
    forms = [jax.typeof(a) if _is_traced(a) else by_value(a) or object() for a in leaves]
    return tree, forms, [cell[name] for name in study.analysis_axes if not _is_traced(cell[name])]


def siblings_of(study: Study, groups: list[Cell], arguments: tuple[Any, ...]) -> list[list[Cell]]:
    """Return for each group its siblings, itself included. ``arguments`` are a replication's."""
    forms: list[Any] = []

    def note_forms(root: Array, number: Array, values: dict[str, Array]) -> None:
        forms.extend(_form(study, fixed | values, root, number) for fixed in groups)

    jax.eval_shape(note_forms, *arguments)
    return [list(itertools.compress(groups, (form == other for other in forms))) for form in forms]


def draw_one_of(
    study: Study, cells: list[Cell], which: Array, root: Array, number: Array
) -> tuple[Array, Any]:
    """As `Study.draw`, for the cell with the index ``which``."""

    def arrays(cell: Cell) -> list[Array]:
        return list(filter(_is_traced, jax.tree.leaves(study.draw(root, number, cell)[1])))

    chosen = iter(lax.switch(which, [lambda cell=cell: arrays(cell) for cell in cells]))
    key, sample = study.draw(root, number, cells[0])  # of which only the constants are kept
    return key, jax.tree.map(lambda leaf: next(chosen) if _is_traced(leaf) else leaf, sample)
